use crate::support::*;

/// Defines `one( query )`, which gives the first field.
fn program(server: &MariaDb, code: &str) -> String {
    format!(
        "db = mysqlconnect( \"127.0.0.1:{}\", \"app\", \"secret\" )\n{code}\ndefine one( query )\n\
         mysqlquery( db, query )\nreturn got()\n\
         define got()\nif not mysqlfetchrow( r = mysqlstoreresult( db ) )\nreturn mysqlerror( db )\nendif\n\
         mysqlfreeresult( r )\n\
         return varget( \"field\", 0 )",
        server.port
    )
}

#[test]
fn a_server_that_is_not_allowed_is_never_contacted() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let program =
        format!("print( mysqlconnect( \"{}\", \"a\", \"b\" ), mysqlerror( 0 ) )", listener.local_addr().unwrap());
    assert_has(&Site::new("").run(&program).text(), "0the server 127.0.0.1");
    assert!(listener.accept().is_err());
}

#[test]
#[ignore = "needs MariaDB"]
fn the_examples_in_the_reference_work() {
    let server = MariaDb::new();
    let site = Site::new(&server.allowed());
    for (name, program, output) in
        crate::language::examples().into_iter().filter(|(name, ..)| name.starts_with("mysql"))
    {
        assert_eq!(
            site.run(&program.replace("localhost", &format!("127.0.0.1:{}", server.port))).text(),
            output,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn values_stay_text_and_come_back_as_the_server_writes_them() {
    let server = MariaDb::new();
    let site = Site::new(&server.allowed());
    let code = r#"nasty = "😀'); drop table t; -- \\' \" ?" + chr( 0 )
while ( mode = mode + 1 ) <= 2
   mysqlquery( db, "select /* ? */ concat( '?', ?, ? + 1 ) -- ?\nlimit ?", nasty, "41", 1 )
   print( got() == "?" + nasty + 42, one( "select '" + mysqlescape( nasty ) + "'" ) == nasty )
   mysqlquery( db, "set sql_mode = 'NO_BACKSLASH_ESCAPES'" )
endwhile
print( mysqlquery( db, "select ?", 1, 2 ), mysqlerror( db ) $ "2 value", "|", one( "select cast( '0000-00-00' as date )" ) )
print( "|", one( "select 1.50; select 2; select 3" ), "|", one( "select null" ), "|", mysqlquery( db, "select 1; selekt" ), one( "select 4" ) )
print( "|", mysqlcreatedb( db, "a`; drop database shop" ), mysqlselectdb( db, "shop" ) )"#;
    assert_eq!(site.run(&program(&server, code)).text(), "111101|0000-00-00|1.50||04|11");
}

/// Runs each query with the given values, and gives its first field, its error or 0.
fn answers(site: &Site, server: &MariaDb, values: &str, queries: &[&str]) -> Vec<String> {
    let line = |query: &&str| {
        let values = format!(", {values}").repeat(query.matches('?').count());
        format!("mysqlquery( db, \"{query}\"{values} )\nprint( got(), \"\\n\" )\n")
    };
    site.run(&program(server, &queries.iter().map(line).collect::<String>())).text().lines().map(Into::into).collect()
}

#[test]
#[ignore = "needs MariaDB"]
fn a_missing_field_equals_no_word_and_is_still_a_number() {
    let server = MariaDb::new();
    let site = Site::new(&server.allowed());
    let check = |cases: &[(&str, &str)]| {
        let queries: Vec<&str> = cases.iter().map(|(query, _)| *query).collect();
        let got = answers(&site, &server, "form( \"missing\" )", &queries);
        assert_eq!(queries.into_iter().zip(got.iter().map(String::as_str)).collect::<Vec<_>>(), cases);
    };
    check(&[
        (
            "create table shop.t ( word varchar(9), raw blob, n int, price decimal(5,2), flag bit, bits bit(8), \
             year year, day date, doc json, key(word), key(flag), key(bits), key(year) )",
            "0",
        ),
        (
            "insert into shop.t select concat( 'w', seq ), 'plum', seq, 2.5, 1, seq, 1999 + seq, '2020-01-01', \
             json_object( 'a', 'word' ) \
             from shop.seq_1_to_100",
            "0",
        ),
    ]);
    let counts = |conditions: &str, count: &str| {
        let queries: Vec<_> =
            conditions.split('|').map(|it| format!("select count(*) from shop.t where {it}")).collect();
        check(&queries.iter().map(|query| (query.as_str(), count)).collect::<Vec<_>>());
    };
    let of_words = "word = ?|? = `t`.`word`|raw<=>?|word in ( ?, 7 )|not word <> ?|word between ? and ?|word = (?)|\
        ? in ( word, raw )|( n - n, word ) = ( ?, ? )|lower( word ) = ?|word = coalesce( ?, 1 )|word = ( select ? )|\
        field( word, ? )|nullif( word, ? ) is null|case word when ? then 1 end|word = /* ' */ ? # '|\
        word in ( select p from ( select ? as p ) x )|word = if( n < 0, 1, ? )|binary word = ? and 1|\
        word = nvl2( 1, ?, 1 )|word = last_value( ? )|word = +?|/*! word = */ ?|word >= ? and word <= ?|\
        word in ( select * from ( values ( ? ) ) v )";
    counts(of_words, "0");
    check(&[
        ("delete from shop.t where word = ?", "0"),
        ("set @word = ?", "0"),
        ("select count(*) from shop.t where word <> @word", "100"),
        ("insert into shop.t values ( ?, ?, ?, ?, ?, ?, ?, ?, json_object( 'a', ? ) )", "0"),
        ("update shop.t set flag = ?, bits = ?, doc = json_set( doc, '$.b', ? ) where day = ?", "0"),
        ("select concat( word, flag + 0, year, doc ) from shop.t where n = ?", "000000{\"a\": 0, \"b\": 0}"),
        ("select price + ? from shop.t limit 1 offset ?", "2.50"),
        ("select max( coalesce( n, ? ) ) from shop.t where n >= ?", "100"),
        ("select concat( ? = '', nullif( ?, '' ) is null )", "11"),
    ]);
    counts(of_words, "1");
    counts(
        "price = ?|year = ? and n = 0|flag = ?|bits in ( ? ) and n = 0|? = flag|json_extract( doc, '$.a' ) = ?",
        "1",
    );
    counts("day >= ? and day <= ?|n >= ? and n <= ?|year <= ? and year >= ?", "1");
    counts("bits != ? and n > 0|flag not in ( ?, ? )|year not between ? and 1990", "100");

    check(&[
        ("create table shop.ids ( id uuid, address inet6 ) select uuid() as id, '::' as address", "0"),
        ("select count(*) from shop.ids where id = concat( ? ) or address = concat( ? )", "0"),
    ]);
    let refused = answers(&site, &server, "0", &["select count(*) from shop.ids where id = ?"]);
    assert_has(&refused[0], "data types uuid and int");
}

#[test]
#[ignore = "needs MariaDB"]
fn pasted_input_starts_no_second_statement() {
    let server = MariaDb::new();
    let site = Site::new(&format!("{}[accounts.trusted.mysql]\nmulti_statements = true", server.allowed()));
    answers(&site, &server, "", &["create table shop.t ( n int )"]);
    let code = r#"mysqlquery( db, "set " + form( "set" ) )
print( one( "" + requestbody() ), "|", one( "select count(*) from shop.t" ) )"#;
    let account = site.account(program(&server, code));
    let run = |account: &Account, set: &str, query: &[u8]| {
        account.request(&format!("p?set={set}")).post("application/octet-stream", query).send().text()
    };
    for (set, start) in [
        ("@a=1", &b"select 1"[..]),
        ("@a=1", b"select '\\'' -- '\n"),
        ("@a=1", b"select 1 /*! , '*/' */"),
        ("@a=1", b"select 1 --1"),
        ("@a=1", b"prepare s from 'do 1'"),
        ("@a=1", b"begin not atomic do 1; end"),
        ("sql_mode=NO_BACKSLASH_ESCAPES", b"select '\\'"),
        ("sql_mode=ANSI_QUOTES", b"select 1 as \"\\\""),
        ("sql_mode=MSSQL", b"select 1 as [']"),
        ("names+gbk", b"select '\xBF\\'"),
    ] {
        let answer = run(&account, set, &[start, b"; insert into shop.t values ( 1 )"].concat());
        assert!(answer.contains("syntax") && answer.ends_with("|0"), "{}: {answer}", text(start));
    }
    assert_has(&run(&account, "@a=1", b"do 1; do 2"), "must be one statement (`mysql.multi_statements`)");
    for (query, answer) in [
        ("select 'a;b:c' /* ; */ ; -- done;\n", "a;b:c|0"),
        ("select 1;;", "1|0"),
        ("prepare s from 'select \";\"'", "0|0"),
        ("create procedure shop.p() a:begin select 7; leave a; end", "0|0"),
        ("call shop.p();", "7|0"),
    ] {
        assert_eq!(run(&account, "@a=1", query.as_bytes()), answer, "{query}");
    }
    let trusted = site.named_account("trusted").with("ms2/p.ms2", program(&server, code));
    assert_eq!(run(&trusted, "@a=1", b"select 5; insert into shop.t values ( 1 )"), "5|1");
    let literals = r#"two = "select 'first'; select 2"
print( one( two ), mysqlquery( db, "do ?; " + "do ?", 1, "a" ), mysqlquery( db, left( two, 15 ) + " select 2" ) )"#;
    assert_eq!(site.run(&program(&server, literals)).text(), "first10");
}

#[test]
#[ignore = "needs MariaDB"]
fn null_counts_and_large_values_can_be_bound() {
    let server = MariaDb::new();
    let site = Site::new(&format!("{}[limits]\nmemory_mb = 200\nrun_seconds = 100", server.allowed()));
    let paged =
        ["select seq from shop.seq_1_to_9 limit ?, ?", "select concat( ?, seq ) from shop.seq_1_to_9 limit ? offset ?"];
    assert_eq!(answers(&site, &server, "\"02\"", &paged), ["3", "023"]);
    assert_has(&answers(&site, &server, "\"1 union select 2\"", &paged)[0], "needs a whole number");
    assert_eq!(answers(&site, &server, "mysqlnull()", &["select ? is null"]), ["1"]);

    let code = r#"mysqlquery( db, "set " + form( "set" ) )
s = "a long text with a '', a \\' and 😀" + ENDING
while len( s ) < num( form( "size" ) )
   s = s + s
endwhile
mysqlquery( db, "select md5( ? )", s )
sum = got()
print( sum == md5( s ) or print( sum ), one( "select 2" ) )"#;
    for ending in ["\"\"", "chr( 191 ) + \"\\\\'\" + chr( 0 )"] {
        let account = site.account(program(&server, &code.replace("ENDING", ending)));
        for query in ["@a=1&size=8e6", "sql_mode=NO_BACKSLASH_ESCAPES&size=8e6", "names+gbk&size=3e5"] {
            assert_eq!(account.get(&format!("p?set={query}")).text(), "12", "{ending} {query}");
        }
        assert_eq!(account.get("p?set=@a=1&size=16e6").text(), "a query, with its values, may hold 16 MiB12");
    }
}

#[test]
#[ignore = "needs MariaDB"]
fn closing_frees_the_connection_and_its_locks_at_once() {
    let server = MariaDb::new();
    let site = Site::new(&server.allowed());
    let set_up = [
        "install soname 'auth_ed25519'",
        "create user one@'127.0.0.1' identified via ed25519 using password( 'secret' ) with max_user_connections 1",
    ];
    assert_eq!(answers(&site, &server, "", &set_up), ["0", "0"]);
    let as_one = |code: &str| program(&server, code).replace("\"app\"", "\"one\"");
    let connect = as_one("").lines().next().unwrap().to_owned();
    let again =
        format!("print( one( \"select get_lock( 'l', 0 )\" ), mysqlclose( db ), mysqlclose( db ) )\n{connect}\n");
    assert_eq!(site.run(&as_one(&again.repeat(20))).text(), "110".repeat(20));
    // A connection that is kept for one account makes way for another's.
    let accounts = [(); 2].map(|()| site.account(as_one("print( one( \"select 1\" ) )")));
    for turn in [0, 0, 1, 0, 1, 1] {
        assert_eq!(accounts[turn].get("p").text(), "1");
    }
    assert_eq!(site.run(&as_one("print( mysqlclose( db ) )")).text(), "1");
    let closed = std::time::Instant::now();
    let open = ["select count(*) from information_schema.processlist where user = 'one'"];
    eventually("the server saw it go", || answers(&site, &server, "", &open) == ["0"]);
    assert!(closed.elapsed().as_secs() < 8, "it was kept for another run");
}

#[test]
#[ignore = "needs MariaDB"]
fn a_reused_connection_remembers_nothing() {
    let server = MariaDb::new();
    let site = Site::new(&format!("{}connections = 1", server.allowed()));
    site.run(&program(&server, "mysqlquery( db, \"create table shop.t ( n int )\" )")).text();
    let code = r#"print( one( "select concat_ws( '|', connection_id(), database(), @left, @@autocommit, @@character_set_client, count(*) ) from shop.t" ) )
mysqlquery( db, "use shop; set @left = 1, autocommit = 0, names latin1; insert into t values ( 1 )" )"#;
    let account = site.account(program(&server, code));
    let first = account.get("p").text();
    assert!(first.ends_with("|ON|utf8mb4|0") || first.ends_with("|1|utf8mb4|0"), "{first}");
    assert_eq!([account.get("p").text(), account.get("p").text()], [first.clone(), first.clone()]);
    assert_ne!(site.run(&program(&server, code)).text(), first, "another account got the same connection");
    account.write("ms2/p.ms2", program(&server, "print( db, mysqlerror( 0 ) )").replace("secret", "wrong"));
    assert_has(&account.get("p").text(), "0Access denied");
}

#[test]
#[ignore = "needs MariaDB"]
fn limits_hold_and_no_local_file_is_read() {
    let server = MariaDb::new();
    let site =
        Site::new(&format!("{}[limits]\nmemory_mb = 4\n[accounts.hasty.limits]\nrun_seconds = 0.5", server.allowed()));
    let hasty = site.named_account("hasty").with("ms2/p.ms2", program(&server, "one( \"select sleep( 500 )\" )"));
    hasty.get("p").expect(504);
    let sleepers = program(
        &server,
        "print( one( \"select count(*) from information_schema.processlist where info like 'select sleep%'\" ) )",
    );
    eventually("the query was stopped", || site.run(&sleepers).text() == "0");
    assert_has(
        &site.run(&program(&server, "one( \"select repeat( 'x', 1000 ) from shop.seq_1_to_100000000\" )")).expect(500),
        "out of memory",
    );
    let load = format!("load data local infile '{}' into table shop.t", site.path("ms2.toml").display());
    let code =
        format!("mysqlquery( db, \"create table shop.t ( line text )\" )\nprint( mysqlquery( db, \"{load}\" ) )");
    assert_eq!(site.run(&program(&server, &code)).text(), "0");
    assert_eq!(site.run(&program(&server, "print( one( \"select count(*) from shop.t\" ) )")).text(), "0");
}

#[test]
#[ignore = "needs MariaDB"]
fn a_server_that_dies_gives_an_error_and_is_reconnected() {
    let mut server = MariaDb::new();
    let site = Site::new(&server.allowed());
    let code = "open( \"began\", \"w\" )\nprint( mysqlquery( db, \"select sleep( ? )\", num( form( \"s\" ) ) ), \
            mysqlerror( db ) != 0 )";
    let account = site.account(program(&server, code));
    let waiting = account.request("p?s=60").open();
    eventually("the query began", || account.home.join("began").exists());
    assert_eq!(account.get("p?s=0").text(), "10");
    server.kill();
    assert_eq!(Reply::read(waiting).text(), "01");
    server.start();
    assert_eq!(account.get("p?s=0").text(), "10");
}

#[test]
#[ignore = "needs MariaDB"]
fn tls_checks_the_certificate() {
    let server = MariaDb::new();
    let authority = server.certificate.path("ca.pem");
    let site = Site::new(&format!("{}tls = true\n[accounts.u0.mysql]\nca_file = {authority:?}", server.allowed()));
    let code = program(
        &server,
        "print( db, one( \"select variable_value from information_schema.session_status where variable_name = \
         'ssl_version'\" ) )",
    );
    assert_has(&site.run(&code).text(), "1TLSv1");
    assert!(site.run(&code).text().starts_with('0'));
}
