//! The local DBM store: its bounds, its damage and its past.

use std::process::Command;

use crate::support::*;

const KEEP: &str =
    "d = dbmopen( \"d\" )\nif form( \"v\" )\ndbmstore( d, \"k\", form( \"v\" ) )\nendif\nprint( dbmfetch( d, \"k\" ) )";

fn megabytes(site: &Site) -> u64 {
    files_in(&site.path("state")).iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum::<u64>()
        >> 20
}

#[test]
fn memory_follows_the_cache_and_replaced_values_leave_the_disk() {
    let site = Site::new("[dbm]\ncache_mb = 4");
    let account = site.account("d = dbmopen( \"d\" )\ns = repeat( \"x\", 200000 )\nwhile (i = i + 1) <= 100\ndbmstore( d, form( \"k\" ) + i, s )\nendwhile");
    account.get("p?k=a").text();
    let before = site.resident_mib();
    (0..8).for_each(|round| drop(account.get(&format!("p?k={round}")).text()));
    assert!(site.resident_mib() < before + 64, "{} MiB, from {before}, with 170 stored", site.resident_mib());

    account.write("ms2/drop.ms2", "delete( \"d.pag\" )\ndelete( \"d.dir\" )");
    account.get("drop").text();
    eventually("a deleted database left the disk", || megabytes(&site) < 16);
    account.write(
        "ms2/p.ms2",
        "d = dbmopen( \"d\" )\nwhile (i = i + 1) <= 100\ndbmstore( d, 1, repeat( \"x\", 1000000 ) )\nendwhile",
    );
    account.get("p").text();
    assert!(megabytes(&site) < 20, "{} MiB for one record", megabytes(&site));
}

#[test]
fn damage_is_named_is_never_an_empty_database_and_stays_with_its_account() {
    type Change = fn(Vec<u8>) -> Option<Vec<u8>>;
    let spoil: [(&str, Change); 6] = [
        ("/pack-", |_| None),
        ("/pack-", |bytes| Some(bytes[..bytes.len() - 1].to_vec())),
        ("/pack-", |mut bytes| {
            bytes[20] ^= 1;
            Some(bytes)
        }),
        ("/catalog.json", |_| None),
        ("/db", |_| Some(Vec::new())),
        ("/db", |bytes| Some(bytes[..bytes.len().min(100)].to_vec())),
    ];
    in_parallel(spoil.len(), |case| {
        let metrics = free_port();
        let mut site = Site::new(&format!("[server]\nmetrics_listen = \"127.0.0.1:{metrics}\""));
        let [mut victim, mut neighbour] = [(); 2].map(|()| site.account(KEEP));
        victim.get("p?v=old").text();
        // An export packs what sled holds.
        stdout(site.command(&["dbm", "export", "u0", "d"]));
        assert_eq!([&victim, &neighbour].map(|account| account.get("p?v=new").text()), ["new"; 2]);
        site.kill();
        let (name, change) = spoil[case];
        let file = files_in(&site.path("state/records/u0"))
            .into_iter()
            .find(|file| file.to_str().unwrap().contains(name))
            .unwrap();
        match change(std::fs::read(&file).unwrap()) {
            Some(bytes) => write(&file, bytes),
            None => std::fs::remove_file(&file).unwrap(),
        }
        site.start();
        (victim.port, neighbour.port) = (site.port, site.port);
        assert_has(&victim.get("p").expect(500), "ms2 dbm salvage u0");
        assert_has(&Request::new(metrics, "/metrics").send().text(), "ms2_account_dbm_damaged{account=\"u0\"} 1");
        assert_eq!(neighbour.get("p").text(), "new");
        assert_has(&complaint(site.command(&["backup", "b.tar"])), "the DBM records of u0");
        assert_has(&complaint(site.command(&["account", "remove", "u0"])), "nothing has been deleted");
        assert_has(&stdout(site.command(&["dbm", "salvage", "u0"])), "Lost ");
        let left = ["new", "new", "new", "0", "old", "old"][case];
        eventually("it was served again", || victim.get("p").body == left.as_bytes());
        assert_has(&Request::new(metrics, "/metrics").send().text(), "ms2_dbm_damaged 0");
    });
}

#[test]
fn a_marker_without_its_records_is_reported_and_an_empty_database_is_not() {
    let site = Site::new("");
    let (full, empty) = (site.account(KEEP), site.account(KEEP));
    full.get("p?v=1").text();
    let copy = site.account(KEEP).with("d.pag", full.read("d.pag"));
    assert_has(&text(&site.command(&["dbm", "list"]).stderr), "u2: the records of \"d\" are not in");
    assert_eq!([&copy, &empty, &empty, &full].map(|account| account.get("p").text()), ["0", "0", "0", "1"]);
    assert_has(&copy.log(), "ms2 account rename");
    assert_eq!(empty.log() + &full.log(), "");
}

fn an_import_is_all_or_nothing(settings: &str) {
    let site = Site::new(&format!("{settings}[limits]\ndisk_mb = 1"));
    let account = site.account(KEEP);
    account.get("p?v=old").text();
    let import = |lines: String| {
        write(&site.path("export"), format!("ms2-dbm-export 1\n\"k\"\t\"new\"\n{lines}end\n"));
        site.command(&["dbm", "import", "u0", "d", "site/export"])
    };
    let long = |megabytes: f64| format!("1\t\"{}\"\n", "x".repeat((megabytes * 1e6) as usize));
    for (lines, cause) in [
        (long(5.0), "a value 4 MiB"),
        (long(2.0), "limits.disk_mb"),
        ("1\t1\n1.0\t2\n".into(), "records 2 and 3 are both 1"),
    ] {
        assert_has(&complaint(import(lines)), cause);
        assert_eq!(account.get("p").text(), "old");
    }
    (0..2).for_each(|_| drop(stdout(import(long(0.8)))));
    assert_eq!(account.get("p").text(), "new");
}

#[test]
fn an_import_is_all_or_nothing_here() {
    an_import_is_all_or_nothing("");
}

#[test]
#[ignore = "needs MariaDB"]
fn an_import_is_all_or_nothing_in_mysql() {
    let database = MariaDb::new();
    an_import_is_all_or_nothing(&database.as_dbm_store());
}

/// Three accounts as ms2 left them when all records were in one sled database.
fn site_of_version_1() -> Site {
    let site = Site::unserved("");
    let archive = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/site-dbm-version-1.tar.gz");
    stdout(Command::new("tar").args(["-xzf", archive, "-C"]).arg(site.root()).output().unwrap());
    site
}

#[test]
fn version_1_is_brought_over_once_there_is_room() {
    let mut site = site_of_version_1();
    // No folder can be made where a file is.
    write(&site.path("state/records"), "");
    site.start();
    assert_has(&site.get("/cgi-bin/ms2/a/p").expect(500), "could not be converted");
    std::fs::remove_file(site.path("state/records")).unwrap();
    eventually("it was converted unasked", || site.path("state/dbm").is_file());
    for login in ["a", "a.b", "c"] {
        assert_eq!(site.get(&format!("/cgi-bin/ms2/{login}/p")).text(), "300 v300 200000 2.5");
    }
    assert_eq!(site.named_account("c").log(), "");
}

#[test]
fn a_damaged_version_1_is_not_taken_for_an_empty_one() {
    let mut site = site_of_version_1();
    let length = site.path("state/dbm/db").metadata().unwrap().len();
    write(&site.path("state/dbm/db"), vec![0; length as usize]);
    site.start();
    assert_has(&site.get("/cgi-bin/ms2/a/p").expect(500), "in state/dbm/, are damaged");
    assert!(site.path("state/dbm").is_dir());
}

#[test]
fn salvage_loses_only_the_block_that_is_damaged() {
    let site = Site::unserved("");
    site.account("");
    write(
        &site.path("export"),
        format!("ms2-dbm-export 1\n{}end\n", (0..20_000).map(|key| format!("{key}\t1\n")).collect::<String>()),
    );
    stdout(site.command(&["dbm", "import", "u0", "d", "site/export"]));
    let pack =
        files_in(&site.path("state/records")).into_iter().max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let mut bytes = std::fs::read(&pack).unwrap();
    bytes[3_000] ^= 1;
    write(&pack, bytes);
    assert_has(&stdout(site.command(&["dbm", "salvage", "u0"])), "record(s) in all");
    assert!((19_800..20_000).contains(&stdout(site.command(&["dbm", "export", "u0", "d"])).lines().count()));

    std::fs::remove_dir_all(site.path("state/records/u0")).unwrap();
    std::fs::File::open(site.path("homes/u0/d.pag")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_has(&text(&site.command(&["backup", "b.tar"]).stderr), "accounts/u0/home/d.pag");
}

#[test]
#[ignore = "needs root"]
fn records_that_may_not_be_read_are_not_taken_for_none() {
    let site = Site::unserved("");
    site.account(KEEP);
    stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2", "--query", "v=1"]));
    stdout(Command::new("chown").args(["-R", "nobody"]).arg(site.path("..")).output().unwrap());
    std::os::unix::fs::chown(site.path("state/records"), Some(0), None).unwrap();
    for command in [&["backup", "b.tar"][..], &["account", "remove", "u0"], &["dbm", "export", "u0", "d"]] {
        assert_has(&complaint(site.command(command)), "denied");
    }
    assert!(site.path("homes/u0").exists());
}

#[test]
fn more_accounts_write_at_once_than_sled_has_room_for() {
    let site = Site::new("[dbm]\ncache_mb = 1");
    let program = "d = dbmopen( \"d\" )\nwhile (i = i + 1) <= 100\ndbmstore( d, i, i )\ndbmdelete( d, i - 2 )\nendwhile\n\
               print( dbmfetch( d, 100 ), \" \", dbmfetch( d, 98 ), \" \", dbmfirstkey( d ) )";
    assert_eq!(in_parallel(10, |_| site.run(program).text()), ["100 0 99"; 10]);
}
