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
