//! Pages, the sandbox and the limits.

use crate::support::{Reply, Site, as_people_save_it, assert_has, multipart};
use crate::{account, request};

fn run(site: &Site, program: &str) -> Reply {
    request(&account(site, program), "").send()
}

#[test]
fn a_page_sees_the_request() {
    let site = Site::new("");
    let program = r"print(join([ ENV.REQUEST_METHOD, getenv('QUERY_STRING'), ENV.PATH || 'no PATH', ARGV ~ '+',
        cgi_field('a'), cgi_field('a', 1), cgi_fields()->keys() ~ '', cgi_cookie('c'), read(STDIN) ], '|'));";
    let reply =
        request(&account(&site, program), "/x/y%20z?a=1").header("Cookie", "c=crumb").form("a=%C3%A9&b=").send();
    assert_eq!(reply.text(), "POST|a=1|no PATH|x+y z|1|é|ab|crumb|a=%C3%A9&b=");
    let upload = multipart(&[("name=\"note\"", b"<b> & c")]);
    let escaping = account(&site, "print(cgi_html(cgi_field('note')), cgi_url('a&b'));");
    assert_eq!(request(&escaping, "").upload(upload).send().text(), "&lt;b&gt; &amp; ca%26b");
}

#[test]
fn a_missing_name_finds_nothing_that_a_visitor_sent() {
    let site = Site::new("");
    let asking = account(&site, "print(cgi_field(unset), cgi_cookie(unset), cgi_field(''));");
    assert_eq!(request(&asking, "?=yes").header("Cookie", "=yes").send().text(), "[NULL][NULL]yes");
}

#[test]
fn a_page_shapes_the_response() {
    let site = Site::new("");
    let reply = run(
        &site,
        "print('made'); cgi_status(201); cgi_header('Content-Type', 'text/plain'); cgi_set_cookie('k', 'v', NULL, \
         'HttpOnly');",
    );
    assert_eq!((reply.expect(201).as_str(), reply.header("content-type")), ("made", Some("text/plain; charset=utf-8")));
    assert_has(reply.header("set-cookie").unwrap(), "k=v; HttpOnly; Path=/cgi-bin/mpsl/");
    assert_eq!(run(&site, "cgi_redirect('/next');").header("location"), Some("/next"));
    assert_has(&run(&site, "print('sent'); cgi_flush(); cgi_status(404);").text(), "already been sent");
    let binary = run(&site, r"cgi_header('Content-Type', 'image/gif'); putchar(STDOUT, chr(255));");
    assert_eq!(binary.body, [255]);
    assert_eq!(run(&site, "foreach (n, [ 1 .. 50000 ]) print('0123456789');").text().len(), 500_000);
}

#[test]
fn errors_reach_the_page_and_the_log() {
    let site = Site::new("");
    let program = "write(STDERR, 'a remark');\nINC = [ 'lib' ]; load('part.mpsl');";
    let failing = account(&site, program).with("lib/part.mpsl", "\n\nnowhere();");
    let page = request(&failing, "").send().expect(500);
    for wanted in ["Undefined function nowhere()", "lib/part.mpsl:3", "called at mpsl/p.mpsl:2"] {
        assert_has(&page, wanted);
        assert_has(&failing.log(), wanted);
    }
    assert_has(&failing.log(), "a remark");
    failing.write("lib/part.mpsl", "print('mended');");
    assert_eq!(request(&failing, "").send().text(), "mended");
}

#[test]
fn runs_share_nothing() {
    let site = Site::new("");
    let program = "print(++visits, size(INC), eval('later;')); push(INC, 1); eval('later = 1;'); size = NULL;";
    let counting = account(&site, program);
    assert_eq!([(); 2].map(|()| request(&counting, "").send().text()), ["10[NULL]", "10[NULL]"]);
}

#[test]
fn a_program_stays_in_its_home() {
    let site = Site::new("");
    site.named_account("other").write("secret.mpsl", "print('secret');");
    let program = r"foreach (name, [ '../other/secret.mpsl', '/../other/secret.mpsl', 'link/secret.mpsl' ])
            print(open(name, 'r') || stat(name) || glob(name)->pop() || (chmod(name, 0) == 0) || !unlink(name) || '.');
        INC = [ '../other', 'link' ]; eval(load, 'secret.mpsl'); ERROR = NULL;
        print(chdir('..'), chdir('link'), chdir('mpsl'), chdir('../..'), ' ', HOMEDIR, ' ', glob('../mp*/p.*') ~ '');
        chmod('p.mpsl', 04755); chmod('.', 0);
        foreach (name, [ 'p.mpsl', '.' ]) { local about = stat(name); print(sprintf(' %o', about[2] & 07777)); }";
    let prying = account(&site, program);
    std::os::unix::fs::symlink(site.path("homes/other"), prying.home.join("link")).unwrap();
    assert_eq!(request(&prying, "").send().text(), "...-1-10-1 / ../mpsl/p.mpsl 755 700");
    for call in ["popen('true', 'r')", "popen2('true')", "chown('mpsl', 54321, 54321)", "bincall(1)"] {
        assert_has(&run(&site, &format!("{call};")).expect(500), "is refused");
    }
    assert_has(&run(&site, &format!("connect('127.0.0.1', {});", site.port)).expect(500), "is refused");
}

#[test]
fn time_runs_out_wherever_it_is_spent() {
    let site = Site::new("[limits]\nrun_seconds = 0.2");
    for program in [
        "for (;;) eval(sub { for (;;) ; });",
        "sleep(1e9);",
        "sub spin { for (;;) ; } &spin(); semaphore_wait(semaphore());",
        "sub split_up(n) { if (n) { split_up(n - 1); split_up(n - 1); } } split_up(99);",
        "sort([ 1, 2 ], sub (a, b) { while (1) ; });",
        r"regex(sprintf('%60s', ''), '/( *)*( *)*\1x/');",
    ] {
        assert_has(&run(&site, program).expect(504), "out of time");
    }
}

#[test]
fn memory_runs_out_wherever_it_is_taken() {
    let site = Site::new("[limits]\nmemory_mb = 2\nhandles = 8");
    for program in [
        "s = 'x'; for (;;) s = s ~ s;",
        "a = []; for (;;) a = [ a ];",
        "h = {}; for (;;) h[n++] = 1;",
        "a = []; a[1e18] = 1;",
        "[ 0 .. 1 / 0 ];",
        "expand([], 0, 1e30);",
        "sprintf('%99999999999999999999999d', 1);",
        "a = [ 1 ]; foreach (n, [ 1 .. 60 ]) a = [ a, a ]; clone(a);",
        "a = [ 1 ]; foreach (n, [ 1 .. 60 ]) a = [ a, a ]; dumper(a);",
        "s = sprintf('%9999s', ''); sregex(s, '/ /g', s);",
        "gate = semaphore(); for (;;) &semaphore_wait(gate);",
        "for (;;) eval('name' ~ n++ ~ ';') || ERROR && error(ERROR);",
        "f = open('sparse', 'w+'); fseek(f, 9e6, 0); write(f, 'x'); fseek(f, 0, 0); read(f);",
    ] {
        assert_has(&run(&site, program).expect(500), "out of memory");
    }
    assert_has(&run(&site, "for (;;) open('mpsl/p.mpsl', 'r');").expect(500), "too many open files");
    let garbage =
        "foreach (n, [ 1 .. 5000 ]) { local ring = [ sprintf('%5000d', n) ]; push(ring, ring); } print('done');";
    assert_eq!(run(&site, garbage).text(), "done");
}

#[test]
fn a_step_too_heavy_for_a_worker_has_its_effect_once() {
    let program = "big = sprintf('%3000000s', 'x'); list = [ 1 .. 400000 ];
        push(list, 'one'); ins(list, 'two', 200000); f = open('big', 'w'); write(f, big, 'y'); close(f);
        print(size(list), ' ', size(read(open('big', 'r'))), ' ', size(big->split('x')), big);";
    let page = run(&Site::new(""), program).text();
    assert_eq!((&page[..16], page.len()), ("400002 3000001 2", 3_000_016));
}

#[test]
fn source_and_data_read_the_same_however_they_were_saved() {
    let site = Site::new("");
    let program = "INC = [ '.' ];\nprint(size('é\n€'), load('part'));\nf = open('data', 'r');\n\
                   while ((line = read(f)) != NULL) print(sregex(line, \"/[\\r\\n]+/g\", ';'));";
    let files = [program, "return 'é\n';", "café\n€5"].map(as_people_save_it);
    for ((program, part), data) in files[0].iter().zip(&files[1]).zip(&files[2]) {
        let saved = account(&site, program).with("part", part).with("data", data);
        assert_eq!(request(&saved, "").send().text(), "3é\ncafé;€5");
    }
}

#[test]
fn messages_are_translated_for_the_visitor() {
    let header = [0x9504_12DE_u32, 0, 1, 28, 36, 0, 0, 3, 44, 3, 48].map(u32::to_le_bytes);
    let site = Site::new("");
    let program = "gettext_domain('shop', 'locale'); print(gettext('tea'), ' ', gettext('cake'));";
    let catalogue = [header.as_flattened(), "tea\0té\0".as_bytes()].concat();
    let shop = account(&site, program).with("locale/es/LC_MESSAGES/shop.mo", catalogue);
    assert_eq!(request(&shop, "").header("Accept-Language", "es-MX,en;q=0.5").send().text(), "té cake");
    assert_eq!(request(&shop, "").send().text(), "tea cake");
}

#[test]
fn the_demo_page_counts_letters() {
    let page = Site::demo().get("/cgi-bin/mpsl/demo/hello?name=%3CAnna").text();
    assert_has(&page, "Hello, &lt;Anna");
    assert_has(&page, "<tr><td>a</td><td>2</td></tr>\n<tr><td>n</td><td>2</td></tr>");
}
