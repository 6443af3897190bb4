use std::os::unix::fs::symlink;

use crate::support::*;

/// Without Landlock, so that the sandbox alone is tested.
pub const FIRST_WALL_ONLY: &str = "[server]\nlandlock = false\n";

#[test]
fn links_work_only_while_they_stay_inside() {
    let site = Site::new(FIRST_WALL_ONLY);
    let other = site.account("print( \"other\" )").with("secret", "s");
    let account = site.account(
        "print( include( \"in\" ), include( \"out\" ), exists( \"out\" ), open( \"out\", \"w\" ) )\n@include out",
    );
    account.write("note", "n");
    symlink("note", account.home.join("in")).unwrap();
    symlink("../u0/secret", account.home.join("out")).unwrap();
    symlink("../../u0/ms2/p.ms2", account.home.join("ms2/borrowed.ms2")).unwrap();
    assert_eq!((account.get("p").text(), other.read("secret")), ("n1000".into(), "s".into()));
    account.get("borrowed").expect(404);
}

#[test]
fn a_fifo_is_refused_without_hanging() {
    let site = Site::new("");
    let account = site.account(
        "print( open( \"f\" ), open( \"f\", \"w\" ), include( \"f\" ), count( \"f\", 1, 1 ), opensorted( \"f\" ), \
         gettitle( \"f\" ) )\n@include f",
    );
    for name in ["f", "ms2/pipe.ms2"] {
        rustix::fs::mkfifoat(rustix::fs::CWD, account.home.join(name), rustix::fs::Mode::RWXU).unwrap();
    }
    assert_eq!(account.get("p").text(), "000000");
    account.get("pipe").expect(404);
}

#[test]
fn a_login_or_a_program_cannot_name_a_path() {
    let site = Site::new(FIRST_WALL_ONLY);
    site.account("").with("outside.ms2", "print( 1 )").with("ms2/sub/deep.ms2", "print( 1 )");
    write(&site.path("ms2/p.ms2"), "print( 1 )");
    for target in
        ["../p", "%2e%2e/p", "u0/..%2Foutside", "u0/../outside", "u0/sub%2Fdeep", "u0/p%00", "u0%2F./p", "./p", ""]
    {
        site.get(&format!("/cgi-bin/ms2/{target}")).expect(404);
    }
}
