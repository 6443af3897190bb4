use crate::support::*;

#[test]
fn every_way_of_using_time_ends_at_the_deadline() {
    let site = Site::new("[limits]\nrun_seconds = 0.3\nmax_run_seconds = 0.6");
    let programs = [
        "while 1\nendwhile",
        "s = t = \"\"\nwhile s == t\nendwhile",
        "sleep( 1e99 )",
        "alarm( 0 )\nloop\nuntil 0",
        "s = repeat( \"a\", 3000000 )\nwhile md5( s )\nendwhile",
        "repeat( \"a\", 1000000 ) *= \"*\" + repeat( \"a\", 50000 ) + \"b\"",
        "bxparse( \"*\" + repeat( \"a\", 50000 ) + \"b\" )\nbxteststring( repeat( \"a\", 1000000 ) )",
        "regexreplace( repeat( \"é<script>\", 60000 ), \"\\b<script.*</script>|<[^>]*>\", \"\" )",
        "token( 1000000 ) ~= \"[0-7].{900}x\"",
        "f( 60 )\ndefine f( n )\nif n\nf( n - 1 ) + f( n - 1 )\nendif",
    ];
    for page in in_parallel(programs.len(), |index| site.run(programs[index]).expect(504)) {
        assert_has(&page, "limits.run_seconds");
    }
    assert_eq!(Site::new("[limits]\nrun_seconds = 0.3").run("alarm( 1 )\nsleep( 0.5 )\nprint( 1 )").text(), "1");
}

#[test]
fn every_way_of_using_memory_ends_at_the_limit() {
    let site = Site::new("[limits]\nmemory_mb = 4\ncall_depth = 100000000");
    let big = "big = repeat( \"<\", 1500000 )\n";
    for program in [
        "s = \"x\"\nwhile s = s + s\nendwhile".to_owned(),
        "s = \"\"\nwhile s = s + \"0123456789\"\nendwhile".into(),
        "while 1\nvarset( \"a\", i = i + 1, 0 )\nendwhile".into(),
        "while 1\nvarset( \"a\", \"k\", 2, i = i + 1, 0 )\nendwhile".into(),
        "while 1\nvarset( \"a\", i = i + 1, 1, 2, 3, 4, 5, 6, 7, varcount( \"a\" ) )\nendwhile".into(),
        "varset( \"a\", 1, \"\" )\nwhile varset( \"a\", 1, varget( \"a\", 1 ) + \"0123456789\" )\nendwhile".into(),
        "while 1\nvarset( \"v\" + ( i = i + 1 ), 0 )\nendwhile".into(),
        "f( 1 )\ndefine f( a )\nf( a )".into(),
        "repeat( \"xy\", 1e19 )".into(),
        "pad( \"\", 1e19 )".into(),
        "printf( \"%999999999999999999999s\" )".into(),
        "sprintf( \"%.999999999f\", 1 )".into(),
        "token( 1e19 )".into(),
        "jsondecode( \"[\" + repeat( \"{\\\"\\\":null},\", 9000 ) + \"1]\", \"j\" )".into(),
        format!("{big}escapehtml( big )"),
        format!("{big}join( big, 1, 2, 3, 4 )"),
        format!("{big}replace( big, \"<\", big )"),
        format!("{big}regexreplace( \"aaaa\", \"a\", big )"),
        format!("{big}split( big, \"\", \"a\" )"),
        format!("{big}t = \"{{big}}{{big}}{{big}}\"\necho( t )"),
    ] {
        assert_has(&site.run(&program).expect(500), "out of memory");
    }
}

#[test]
fn memory_that_was_let_go_can_be_used_again() {
    let site = Site::new("[limits]\nmemory_mb = 4");
    let program = "while ( i = i + 1 ) <= 100\ns = repeat( \"x\", 1000000 )\nvarset( \"same\", i, s )\n\
            varset( \"same\", i, 0 )\nendwhile\n\
                   while ( j = j + 1 ) <= 100\nvarset( \"shared\", j, s )\nendwhile\nprint( len( s + \"y\" ) )";
    assert_eq!(site.run(program).text(), "1000001");
}

#[test]
fn a_step_that_could_not_be_interrupted_is_refused() {
    let site = Site::new("[limits]\nrun_seconds = 1");
    assert_has(&site.run("crypt( \"a\", \"$2b$15$\" + repeat( \"a\", 22 ) )").expect(504), "could not end in time");
    assert_has(&Site::new("").run("\"a\" ~= \"((a{999}){999}){999}\"").expect(500), "too ");
}

#[test]
fn an_oversized_program_is_refused() {
    let site = Site::new("[limits]\nsource_mb = 1");
    assert_has(&site.run(&"; filler\n".repeat(120_000)).expect(500), "limits.source_mb");
    let account = site.account("@include part\n@include part").with("part", "; filler\n".repeat(70_000));
    assert_has(&account.get("p").expect(500), "ms2/p.ms2:2");
}

#[test]
fn counts_and_appends_from_many_requests_are_all_kept() {
    let site = Site::new("");
    let account = site.account(
        "n = count( \"c\", \"k\", 1 )\nwrite( open( \"log\", \"a\" ), repeat( n % 10, 9000 ), \"\\n\" )\nprint( n )",
    );
    let mut counts: Vec<u32> = in_parallel(8, |_| [(); 15].map(|()| account.get("p").text().parse().unwrap())).concat();
    counts.sort_unstable();
    assert_eq!(counts, (1..=120).collect::<Vec<_>>());
    let log = account.read("log");
    assert_eq!(log.lines().filter(|line| *line == line[..1].repeat(9_000)).count(), 120);
}

#[test]
fn a_run_that_fails_flushes_its_files_and_empties_none() {
    let site = Site::new("");
    let account = site
        .account("write( open( \"log\", \"a\" ), \"kept\" )\nf = open( \"hits\", \"w\" )\nwrite( f, 1 / 0 )")
        .with("hits", "41");
    account.get("p").expect(500);
    assert_eq!((account.read("log"), account.read("hits")), ("kept".into(), "41".into()));
}

#[test]
fn a_lock_excludes_other_processes_and_shows_their_writes() {
    let site = Site::new("");
    let account = site.account(
        "f = open( \"d\", \"r+\" )\neof( f )\nif not lockf( f )\nopen( \"refused\", \"w\" )\nendif\n\
         while not lockf( f )\nsleep( 0.01 )\nendwhile\nprint( read( f ) )",
    );
    account.write("d", "old");
    let held = std::fs::File::open(account.home.join("d")).unwrap();
    held.lock().unwrap();
    let waiting = account.request("p").open();
    eventually("the lock was refused", || account.home.join("refused").exists());
    account.write("d", "new");
    drop(held);
    assert_eq!(Reply::read(waiting).text(), "new");
}
