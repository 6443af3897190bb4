//! A busy counter file stays open between counts, which must never show.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use crate::support::*;

const COUNT: &str = r#"print( count( "hits", "n", 1 ) )"#;

#[test]
fn any_change_to_a_busy_counter_file_shows_in_the_next_count() {
    let site = Site::new("");
    let account = site.account(COUNT);
    let (hits, outside) = (account.home.join("hits"), site.path("outside"));
    let replace = || {
        account.write("new", "n 70\n");
        fs::rename(account.home.join("new"), &hits).unwrap();
    };
    let link_out = || {
        write(&outside, "n 90\n");
        fs::remove_file(&hits).and_then(|()| symlink(&outside, &hits)).unwrap();
    };
    let changes: [(&dyn Fn(), &str); 4] = [
        (&|| account.write("hits", "other 1\nn 500\n"), "501"),
        (&replace, "71"),
        (&|| fs::remove_file(&hits).unwrap(), "1"),
        (&link_out, "0"),
    ];
    for (change, next) in changes {
        account.write("hits", "n 10\n");
        assert_eq!([account.get("p").text(), account.get("p").text()], ["11", "12"]);
        change();
        assert_eq!(account.get("p").text(), next);
    }
    assert_eq!(fs::read_to_string(outside).unwrap(), "n 90\n");
}

#[test]
fn a_busy_counter_file_is_unlocked_between_counts_and_closed_after_them() {
    let site = Site::new("[limits]\nrun_seconds = 1");
    let account = site.account(COUNT).with("hits", "n 10\n");
    let hits = account.home.join("hits").canonicalize().unwrap();
    let own = File::open(&hits).unwrap();
    assert_eq!(account.get("p").text(), "11");
    own.try_lock().unwrap();
    account.get("p").expect(504);
    own.unlock().unwrap();
    assert_eq!(account.get("p").text(), "12");
    eventually("the file was closed", || {
        let open = fs::read_dir(format!("/proc/{}/fd", site.server.as_ref().unwrap().id())).unwrap();
        !open.flatten().any(|descriptor| fs::read_link(descriptor.path()).is_ok_and(|file| file == hits))
    });
}

#[test]
fn a_crowd_loses_no_count_beside_a_program_that_rewrites_the_file() {
    let rewrite = r#"f = open( "hits", "r+" )
        while not lockf( f )
            sleep( 0.001 )
        endwhile
        n = num( last( read( f ) ) )
        seek( f, 0 )
        write( f, "n ", n + 1, "\n" )
        close( f )"#;
    let site = Site::new("");
    let account = site.account(COUNT).with("ms2/rewrite.ms2", rewrite).with("hits", "n 800\n");
    in_parallel(20, |visitor| {
        (0..20).for_each(|_| drop(account.get(if visitor % 4 == 0 { "rewrite" } else { "p" }).text()));
    });
    assert_eq!(account.read("hits"), "n 1200\n");
}
