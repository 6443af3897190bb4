//! Jobs. A server starts those of the present minute when it starts, so no test waits for the next.

use std::process::{Output, Stdio};

use rustix::process::Signal;

use crate::support::*;

/// Logins whose moment is at the very start of the minute, in their order.
const EARLY: [&str; 3] = ["club360", "club71", "club277"];
const WAITS: &str =
    "count( \"began\", \"n\", 1 )\nwhile not exists( \"go\" )\nsleep( 0.01 )\nendwhile\nprint( \"done\" )";

fn with_job(site: &Site, login: &str, program: &str) -> Account {
    site.named_account(login).with("jobs.conf", "* * * * * = tick").with("jobs/tick.ms2", program)
}

fn run(site: &Site, account: &Account) -> Output {
    site.ms2().arg("run").arg(account.home.join("jobs/tick.ms2")).output().unwrap()
}

fn last_run(account: &Account) -> serde_json::Value {
    let record = std::fs::read(account.home.join(".ms2-jobs/tick")).unwrap_or_default();
    serde_json::from_slice(&record).unwrap_or_default()
}

fn await_end(account: &Account) {
    eventually("the job ended", || last_run(account)["seconds"].is_number());
}

fn minute() -> u64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 60
}

#[test]
fn a_job_has_its_accounts_data_log_and_limits_and_no_address() {
    let mut site = Site::unserved(&format!("[accounts.{}.limits]\nrun_seconds = 0.1", EARLY[1]));
    let program = "dbmstore( dbmopen( \"d\" ), 1, varget( \"arg\", 1 ) )\nprint( \"said\", repeat( \"é\", 99998 ) )";
    with_job(&site, EARLY[0], program).with("ms2/p.ms2", "print( dbmfetch( dbmopen( \"d\" ), 1 ) )");
    let (endless, broken) = (with_job(&site, EARLY[1], "while 1\nendwhile"), with_job(&site, EARLY[2], "x = ("));
    site.start();
    let account = site.named_account(EARLY[0]);
    for account in [&account, &endless, &broken] {
        await_end(account);
    }
    assert_eq!(account.get("p").text(), "tick");
    assert!(account.log().contains("job tick") && account.log().contains("(200000 bytes in all)"));
    assert_eq!([account.get("tick").status, account.get("..%2Fjobs%2Ftick").status], [404; 2]);
    assert_has(&endless.log(), "out of time");
    assert_has(&broken.log(), "jobs/tick.ms2:1");
}

#[test]
fn two_nodes_and_a_restart_run_a_job_once_for_each_minute() {
    let shared = Site::unserved("");
    let account = with_job(&shared, EARLY[0], "count( \"runs\", \"n\", 1 )");
    let first = minute();
    let mut nodes = in_parallel(2, |_| Site::new(&format!("[server]\nhomes = {:?}", shared.path("homes"))));
    await_end(&account);
    nodes.iter_mut().for_each(Site::kill);
    // Once this later account's job has run, the node has looked at the first.
    let witness = with_job(&shared, EARLY[2], "");
    nodes[0].start();
    await_end(&witness);
    let runs: u64 = account.read("runs").split_whitespace().last().unwrap().parse().unwrap();
    assert!((1..=1 + minute() - first).contains(&runs), "{runs}");
}

#[test]
fn a_job_never_overlaps_itself_and_a_kill_frees_it() {
    let mut site = Site::unserved("");
    let account = with_job(&site, EARLY[0], WAITS);
    let mut by_hand =
        site.ms2().arg("run").arg(account.home.join("jobs/tick.ms2")).stdout(Stdio::null()).spawn().unwrap();
    eventually("the job began", || account.home.join("began").exists());
    site.start();
    eventually("the server skipped it", || account.log().contains("the run before it has not ended"));
    assert_has(&complaint(run(&site, &account)), "running already");
    site.kill();
    by_hand.kill().unwrap();
    by_hand.wait().unwrap();
    account.write("go", "");
    assert_eq!(stdout(run(&site, &account)), "done");
    assert!(account.read("began").trim_end().ends_with('2'));
}

#[test]
fn a_stopping_server_waits_for_a_job_and_a_suspended_account_has_none() {
    let mut site = Site::unserved("");
    let (suspended, account) = (with_job(&site, EARLY[0], WAITS), with_job(&site, EARLY[2], WAITS));
    stdout(site.command(&["account", "suspend", EARLY[0]]));
    site.start();
    eventually("the job began", || account.home.join("began").exists());
    site.signal(Signal::TERM);
    eventually("the port closed", || std::net::TcpStream::connect(("127.0.0.1", site.port)).is_err());
    account.write("go", "");
    assert!(site.server.as_mut().unwrap().wait().unwrap().success());
    assert_has(&account.log(), "done");
    assert!(!suspended.home.join("began").exists());
}

#[test]
fn a_bad_line_is_reported_and_the_others_run() {
    let mut site = Site::unserved("");
    let lines = [
        ("61 * * * * = tick", "the minute must be 0 to 59"),
        ("0 22-2 * * * = tick", "the hour must be"),
        ("0 3 * * monday = tick", "`sun` to `sat`"),
        ("* * * * = tick", "five fields"),
        ("*/0 * * * * = tick", "left out"),
        ("@reboot = tick", "the named times are"),
        ("* * * * * tick", "a line reads"),
        ("* * * * * = ../ms2/p", "name a program"),
        ("0 0 1 1 * = absent", "no program jobs/absent.ms2"),
        ("0 0 30 2 * = tick", "does not come"),
    ];
    let account = with_job(&site, EARLY[0], "");
    for (line, why) in lines {
        account.write("jobs.conf", format!("# first\n{line}"));
        let report = complaint(site.command(&["check", "site"]));
        assert!(report.contains(why) && report.contains("jobs.conf:2"), "{report}");
    }
    account.write("jobs.conf", lines.map(|(line, _)| line).join("\n") + "\n* * * * * = tick");
    let misnamed = site.named_account(EARLY[1]).with("jobs.conf.txt", "* * * * * = tick").with("jobs/tick.ms2", "");
    site.start();
    await_end(&account);
    (1..=lines.len()).for_each(|line| assert_has(&account.log(), &format!("line {line}: ")));
    eventually("the misnamed file was noticed", || misnamed.log().contains("jobs.conf.txt is not read"));
}

#[test]
fn the_file_reads_the_same_however_it_was_saved() {
    let site = Site::unserved("");
    let account = site.named_account("ann").with("jobs/café.ms2", "");
    let manual = include_str!("../../docs/jobs.md").split("```\n").nth(1).unwrap();
    ["nightly", "poll", "tidy"].iter().for_each(|name| account.write(format!("jobs/{name}.ms2"), ""));
    for saved in as_people_save_it(&format!("{manual}\n0\u{a0}9 * JAN 1–5\t=\t“jobs/café.ms2” ; daily\n@daily = nö\n"))
    {
        account.write("jobs.conf", saved);
        let report = complaint(site.command(&["check", "site/homes/ann/jobs.conf"]));
        assert!(report.contains("no program jobs/nö.ms2") && report.contains(" 1 error"), "{report}");
    }
}

#[test]
fn run_takes_the_account_only_for_the_jobs_of_a_home() {
    let site = Site::unserved("");
    let account = site.named_account("ann").with("note", "home ");
    account.write("jobs/tick.ms2", "include( \"note\" )\nprint( varget( \"arg\", 0 ) )");
    assert_eq!(stdout(run(&site, &account)), "home ann");
    write(&site.path("../jobs/p.ms2"), "include( \"note\" )");
    write(&site.path("../jobs/note"), "beside");
    assert_eq!(stdout(site.command(&["run", "jobs/p.ms2"])), "beside");
}

#[test]
fn a_run_outside_the_server_ends_when_its_account_is_closed() {
    let site = Site::new("");
    let program = format!("dbmopen( \"d\" )\n{WAITS}");
    for (number, change) in ["suspend", "rename", "remove"].into_iter().enumerate() {
        let login = format!("ann{number}");
        let account = site.named_account(&login).with("jobs/tick.ms2", &program).with("ms2/p.ms2", &program);
        let (mut by_hand, mut gateway) = (site.ms2(), site.ms2());
        by_hand.arg("run").arg(account.home.join("jobs/tick.ms2"));
        gateway
            .env("GATEWAY_INTERFACE", "CGI/1.1")
            .env("MS2_ROOT", site.root())
            .env("PATH_INFO", format!("/{login}/p"));
        let runs = [by_hand, gateway].map(|mut run| run.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let began = || std::fs::read_to_string(account.home.join("began")).unwrap_or_default();
        eventually("both began", || began().trim_end().ends_with('2'));
        let mut command = vec!["account", change, &login];
        command.extend((change == "rename").then_some("bea"));
        stdout(site.command(&command));
        let [by_hand, gateway] = runs.map(|run| run.wait_with_output().unwrap());
        assert_has(&complaint(by_hand), "this account");
        assert_has(&text(&gateway.stdout), "Status: 403");
    }
}
