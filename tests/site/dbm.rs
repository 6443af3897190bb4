use std::process::Command;

use crate::support::*;

const DUMP: &str = "d = dbmopen( \"d\" )\nk = dbmfirstkey( d )\nwhile k != 0\n\
        varset( \"all\", k + 1, dbmfetch( d, k ) + 1 )\n\
                    k = dbmnextkey( d )\nendwhile\nprint( jsonencode( \"all\" ), dbmnextkey( d ) )";

/// What must hold whichever store has the records.
fn suite(settings: &str) {
    let mut site = Site::new(&format!("{settings}[accounts.small.limits]\ndisk_mb = 1\n"));
    keeps_types_and_bytes(&site);
    gives_an_insert_to_one_request(&site);
    follows_its_markers(&site);
    counts_against_the_quota(&site);
    exports_and_imports(&site);
    survives_a_kill(&mut site);
}

fn keeps_types_and_bytes(site: &Site) {
    let program = r#"d = dbmopen( "d" )
long = repeat( chr( 0, 255 ), 20000 )
print( dbmstore( d, long, long + "v" ), dbmfetch( d, long ) == long + "v", dbmdelete( d, long ), dbmdelete( d, long ) )
print( dbmstore( d, 1, 0.1 ), dbmstore( d, "1", "" ), dbmstore( d, "a", 1 ), dbmstore( d, "A ", 2 ), dbmstore( d, "a", 1 ), dbmstore( 9, 1, 1 ) )
"#;
    assert_eq!(site.run(&format!("{program}{DUMP}")).text(), r#"1110111110{"2":1.1,"11":"1","A 1":3,"a1":2}0"#);
    assert_has(&site.run("dbmstore( dbmopen( \"d\" ), 1, repeat( \"x\", 5000000 ) )").expect(500), "a value 4 MiB");
}

fn gives_an_insert_to_one_request(site: &Site) {
    let account = site.account("print( dbmstore( dbmopen( \"d\" ), form( \"k\" ), 1, 0 ) )");
    let answers =
        in_parallel(8, |_| (0..10).map(|key| account.get(&format!("p?k={key}")).text()).collect::<String>()).concat();
    assert_eq!((answers.matches('1').count(), answers.len()), (10, 80));
}

fn follows_its_markers(site: &Site) {
    let owner = site
        .account("dbmstore( dbmopen( \"d\" ), \"k\", \"mine\" )")
        .with("ms2/get.ms2", "print( dbmfetch( dbmopen( \"d\" ), \"k\" ) )");
    owner.get("p").text();
    let marker = owner.read("d.pag");
    let thief = site.account(owner.read("ms2/get.ms2")).with("d.pag", &marker);
    assert_eq!(thief.get("p").text(), "0");

    owner.write("ms2/p.ms2", "move( \"d.pag\", \"kept\" )\ndelete( \"d.dir\" )");
    owner.get("p").text();
    owner.write("d.pag", &marker);
    assert_eq!(owner.get("get").text(), "mine");
    owner.write("ms2/p.ms2", "delete( \"kept\" )\ndelete( \"d.pag\" )");
    owner.get("p").text();
    owner.write("d.pag", &marker);
    assert_eq!(owner.get("get").text(), "0", "the records were not freed");

    let old = site.account("print( dbmopen( \"d\" ) )").with("d.pag", [7; 1_024]);
    assert_eq!((old.get("p").text(), old.read("d.pag").len()), ("0".into(), 1_024));
    assert_has(&old.log(), "ms2 dbm import");
}

fn counts_against_the_quota(site: &Site) {
    let fill = "d = dbmopen( \"d\" )\nwhile ( i = i + 1 ) < 30\n\
            dbmstore( d, i * num( form( \"step\" ) ), repeat( \"x\", 100000 ) )\nendwhile";
    let small = site.named_account("small").with("ms2/p.ms2", fill);
    assert_has(&small.get("p?step=1").expect(507), "limits.disk_mb");
    small.write("ms2/clear.ms2", "delete( \"d.pag\" )\ndelete( \"d.dir\" )");
    small.get("clear").text();
    small.get("p?step=0").text();
}

fn exports_and_imports(site: &Site) {
    let account = site.account(
        "d = dbmopen( \"d\" )\ndbmstore( d, \"é\\t\\\"\\\\\" + chr( 0, 200 ), 0.1 )\ndbmstore( d, -2, \"a\\r\\nb\" )",
    );
    account.get("p").text();
    account.write("ms2/p.ms2", DUMP);
    let export = stdout(site.command(&["dbm", "export", &account.login, "d"]));
    assert_has(&export, "\"é\\t\\\"\\\\\\x00\\xC8\"\t0.1\n");
    assert_has(&stdout(site.command(&["dbm", "list"])), &format!("{}\td\t2\t", account.login));
    let file = site.path("export.txt");
    for saved in as_people_save_it(&export).into_iter().step_by(2) {
        write(&file, saved);
        let copy = site.account(DUMP);
        stdout(site.command(&["dbm", "import", &copy.login, "d", file.to_str().unwrap()]));
        assert_eq!(copy.get("p").text(), account.get("p").text());
    }
    write(&file, export.replace("end 2\n", ""));
    assert_has(&complaint(site.command(&["dbm", "import", &account.login, "new", file.to_str().unwrap()])), "cut off");
    assert!(!account.home.join("new.pag").exists());
}

fn survives_a_kill(site: &mut Site) {
    let mut account = site.account("print( dbmstore( dbmopen( \"d\" ), form( \"k\" ), 1, 0 ) )");
    for answer in ["1", "0"] {
        (0..20).for_each(|key| assert_eq!(account.get(&format!("p?k={key}")).text(), answer));
        site.kill();
        site.start();
        account.port = site.port;
    }
}

#[test]
fn the_suite_passes_on_sled() {
    suite("");
}

#[test]
#[ignore = "needs MariaDB"]
fn the_suite_passes_on_mysql() {
    let server = MariaDb::new();
    suite(&server.as_dbm_store());
}

#[test]
#[ignore = "needs MariaDB"]
fn an_export_moves_data_to_mysql_which_may_restart() {
    let (mut server, mut site) = (MariaDb::new(), Site::new(""));
    let mut account = site.account("print( dbmstore( d = dbmopen( \"d\" ), \"k\", \"v\", 0 ), dbmfetch( d, \"k\" ) )");
    assert_eq!(account.get("p").text(), "1v");
    write(&site.path("export"), stdout(site.command(&["dbm", "export", "u0", "d"])));
    site.kill();
    write(&site.path("ms2.toml"), server.as_dbm_store());
    stdout(site.command(&["dbm", "import", "u0", "d", "site/export"]));
    site.start();
    account.port = site.port;
    assert_eq!(account.get("p").text(), "0v");
    server.kill();
    server.start();
    assert_eq!(account.get("p").text(), "0v");
}

#[test]
fn processes_share_the_store_with_or_without_a_server() {
    let mut site = Site::unserved("");
    site.account("d = dbmopen( \"d\" )\nwhile not dbmstore( d, n = n + 1, 1, 0 )\nendwhile\nsleep( 0.05 )\nprint( n )");
    let round = |site: &Site| {
        let mut numbers = in_parallel(4, |_| stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2"])));
        numbers.sort();
        numbers.concat()
    };
    assert_eq!(round(&site), "1234");
    site.start();
    assert_eq!(round(&site), "5678");
    assert_eq!(site.get("/cgi-bin/ms2/u0/p").text(), "9");
}

#[test]
#[ignore = "needs gdbmtool"]
fn the_output_of_gdbm_dump_is_imported() {
    let site = Site::new("");
    let account =
        site.account("d = dbmopen( \"d\" )\nprint( dbmfetch( d, \"café\" ), len( dbmfetch( d, \"long\" ) ) )");
    write(&site.path("commands"), [b"store \"caf\xE9\" \"au lait \"\nstore long ", &[b'x'; 300][..], b"\n"].concat());
    stdout(
        Command::new("gdbmtool").args(["-n", "-f", "commands", "old.db"]).current_dir(site.root()).output().unwrap(),
    );
    stdout(Command::new("gdbm_dump").args(["old.db", "dump"]).current_dir(site.root()).output().unwrap());
    stdout(site.command(&["dbm", "import", "u0", "d", "site/dump"]));
    assert_eq!(account.get("p").text(), "au lait 300");
}
