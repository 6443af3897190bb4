use crate::support::*;

const READERS: &str = r#"
f = open( "data" )
read( f )
at = tell( f )
print( "€", read( f ), read( f ), read( f ), eof( f ), "|" )
seek( f, at )
print( read( f ), "|", read( opensorted( "data" ) ), "|", count( "data", "zoë", 1 ), count( "data", "zoë" ), "|" )
bxparse( "née" )
print( gettitle( "page" ), bxtestfile( "page" ), accepted( "list" ), "|" )
x = "é" + \
   "…"
include( "page" )
includes( "page" )
@echo
“{x}”
@endecho
"#;

#[test]
fn scripts_and_data_read_the_same_however_they_were_saved() {
    let site = Site::new("");
    let files = [READERS, "zoë 4\nbé 1\ncé 2", "<title>Née</title>\n{x}\n", "# é\nREJECT 127.*"].map(as_people_save_it);
    for index in 0..files[0].len() {
        let [program, data, page, list] = files.each_ref().map(|ways| &ways[index]);
        let account = site.account(program).with("data", data).with("page", page).with("list", list);
        let wanted = "€bé 1cé 201|bé 1|bé 1|55|Née10|<title>Née</title>\n{x}\n<title>Née</title>\né…\n“é…”\n";
        assert_eq!(account.get("p").text(), wanted, "way {index}");
    }
}

#[test]
fn large_files_read_the_same_however_they_were_saved() {
    let site = Site::new("");
    let page = format!("{}\n{}", "é {x}\n".repeat(30_000), "é{x}".repeat(50_000));
    let program =
        "x = 1\nincludes( \"page\" )\nf = open( \"page\" )\nwhile read( f ) != 0\nn = n + 1\nendwhile\nprint( n )";
    for (index, saved) in as_people_save_it(&page).into_iter().enumerate() {
        assert!(
            site.account(program).with("page", saved).get("p").text() == page.replace("{x}", "1") + "30021",
            "way {index}"
        );
    }
}

#[test]
fn what_is_appended_to_a_file_can_be_read_back() {
    let site = Site::new("");
    let program =
        "write( open( \"d\", \"a\" ), \"ü\\n\" )\nf = open( \"d\" )\nprint( read( f ), read( f ), read( f ) )";
    for saved in as_people_save_it("é\n") {
        assert_eq!(site.account(program).with("d", saved).get("p").text(), "éü0");
    }
}

const SAMPLES: [(&str, &str); 7] = [
    ("windows-1251", "Её чай"),
    ("koi8-r", "Привет"),
    ("iso-8859-2", "Łódź"),
    ("shift_jis", "表示ソ能ボ"),
    ("big5", "功蓋許"),
    ("gbk", "联通的茶"),
    ("iso-2022-jp", "あいう"),
];

fn saved_in(label: &str, text: &str) -> Vec<u8> {
    encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(text).0.into_owned()
}

fn escaped(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("%{byte:02X}")).collect()
}

fn shown(reply: Reply) -> String {
    let label = reply.header("content-type").unwrap().split("charset=").nth(1).unwrap();
    encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().decode(&reply.body).0.into_owned()
}

#[test]
fn a_program_its_files_and_its_form_are_in_the_nearest_named_charset() {
    let program = r#"
w = "WORD"
same = (form( "q" ) == w) + (form( "b" ) == w) + (varget( "arg", 2 ) == w) + (read( open( "WORD" ) ) == w + " 4")
@include head
print( w, len( w ), "|", same, "|", read( opensorted( w ) ), "|", count( w, w, 6 ), "|", gettitle( "page" ), "|" )
includes( "page" )
"#;
    for (label, word) in SAMPLES {
        let (plain, set) = (Site::new(""), Site::new(&format!("charset = \"{label}\"")));
        for (site, head) in [
            (&plain, format!("; mimetype( \"a/b; charset=gbk\" )\nmimetype( \"text/html; charset={label}\" )")),
            (&plain, format!("name = \"{label}\"\nheader( \"Content-Type\", \"text/html; charset=\" + name )")),
            (&plain, format!("tag = \"<meta charset=\\\"{label}\\\">{word}\"")),
            (&set, String::new()),
        ] {
            let saved = |text: &str| saved_in(label, &text.replace("WORD", word));
            let account = site.account(saved(program)).with("head", saved(&head)).with(word, saved("WORD 4\n"));
            account.write("page", saved("<title>WORD</title>{w}"));
            let sent = escaped(&saved("WORD"));
            let reply = account.request(&format!("p/{sent}?q={sent}")).form(&format!("b={sent}")).send();
            let wanted = format!("{word}{}|4|{word} 4|10|{word}|<title>{word}</title>{word}", word.chars().count());
            assert_eq!(shown(reply), wanted, "{head}");
            assert_eq!(std::fs::read(account.home.join(word)).unwrap(), saved("WORD 10\n"));
        }
    }
}

#[test]
fn a_charset_that_is_only_known_at_run_time_counts_from_then_on() {
    let site = Site::new("");
    let program = r#"f = open( "data" )
                     mimetype( "text/plain; charset=" + form( "in" ) )
                     print( form( "q" ), read( f ) )"#;
    assert_eq!(shown(site.account(program).with("data", b"\xD1").get("p?q=%C4&in=koi8-r")), "дя");
}

#[test]
fn a_form_or_a_page_names_its_own_charset() {
    let site = Site::new("charset = \"windows-1253\"");
    let account = site.account("print( form( \"я\" ) )");
    let request = || account.request("p");
    for reply in [
        account.get("p?%D1=%C4%C1&_charset_=KOI8-R"),
        request().form("%D1=%C4%C1&_charset_=KOI8-R").send(),
        request().post("application/x-www-form-urlencoded; Charset=\"koi8-r\"", "%D1=%C4%C1").send(),
        request().upload(multipart(&[("name=я", b"\xC4\xC1"), ("name=_charset_", b"koi8-r")])).send(),
        request().upload(multipart(&[("name=я\r\nContent-Type: text/plain; charset=koi8-r", b"\xC4\xC1")])).send(),
    ] {
        assert_eq!(reply.text(), "да");
    }
    let page = "<meta charset=koi8-r><title>да</title>";
    let account = site.account("print( gettitle( \"page\" ) )\ninclude( \"page\" )");
    assert_eq!(account.with("page", saved_in("koi8-r", page)).get("p").text(), format!("да{page}"));
}

#[test]
fn long_lines_are_cut_between_the_characters_of_any_charset() {
    let program = r#"x = 1
                     includes( "page" )
                     f = open( "page" )
                     print( len( read( f ) ), left( read( f ), 5 ) )"#;
    let page = "aボ{x}表".repeat(40_000);
    for label in ["shift_jis", "euc-jp"] {
        let site = Site::new(&format!("charset = \"{label}\""));
        let reply = site.account(program).with("page", saved_in(label, &page)).get("p");
        assert!(reply.text() == page.replace("{x}", "1") + "10000}表aボ{", "{label}");
    }
}

#[test]
fn every_high_chr_survives_a_file() {
    let program = r#"
i = 127
while (i = i + 1) < 256
   d = chr( i )
   f = open( "d", "w+" )
   write( f, join( d, "ann", form( "name" ), 3 ), "\n", d )
   rewind( f )
   line = read( f )
   split( line, d, "part" )
   csvsplit( line, "cell", d )
   got = join( ",", nth( line, 2, d ), last( line, d ), first( rest( line, d ), d ), pos( d, line ) )
   got = join( ",", got, countchar( line, d ), varget( "part", 1 ), varget( "cell", 1 ), replace( line, d, "+" ) )
   got = join( ",", got, strip( line, d ), line $ d, line << "ann" + d, line >> d + 3, line *= "*" + d + "?" )
   alone = read( f )
   got = join( ",", got, alone == d, d != alone, inlist( alone, chr( 128 + (i + 1) % 128 ), d ) )
   if got != replace( "N,3,N,4,2,N,N,ann+N+3,annN3,1,1,1,1,1,0,2", "N", form( "name" ) )
      print( i, " " )
   endif
   close( f )
endwhile
"#;
    // The delimiter must not be one of the name's own letters, as é is.
    assert_eq!(Site::new("").account(program).get("p?name=Ren%C3%A9").text(), "233 ");
    assert_eq!(Site::new("charset = \"windows-1251\"").account(program).get("p?name=%DF%ED").text(), "223 237 ");
}

#[test]
fn a_stray_byte_matches_no_part_of_a_character_except_in_binary_data() {
    let program = r#"print( "é" $ chr( 169 ), pos( chr( 169 ), "é©" ), countchar( "é" + chr( 169 ), "©" ), " " )
                     data = chr( 208, 207, 17, 224, 161, 177, 0 )
                     print( data << chr( 208, 207, 17, 224 ), pos( chr( 161 ), data ) > 0, countchar( data, chr( 177 ) ) )
                     print( " ", pos( "þ", repeat( "é", 9000 ) + chr( 254 ), 2 ) )"#;
    assert_eq!(Site::new("").run(program).text(), "021 111 9001");
}

const WRITES_BACK: &str = r#"
f = open( "d", "r+" )
at = tell( f )
while (line = read( f )) != 0
   seek( f, at )
   write( f, replace( line, "1", "2" ) )
   write( f, "\n" )
   at = tell( f )
endwhile
"#;

#[test]
fn lines_written_back_in_place_keep_their_length() {
    let site = Site::new("");
    let files = |text: &str| {
        let mut files = as_people_save_it(text);
        files.push([&files[2], &files[3], &files[2], &b"\x1A"[..]].concat());
        files.push(text.split('|').map(str::as_bytes).collect::<Vec<_>>().join(&0xFE));
        files
    };
    for (before, after) in files("café|1\ntea|1\n\n“é”|1\n").into_iter().zip(files("café|2\ntea|2\n\n“é”|2\n"))
    {
        let account = site.account(WRITES_BACK).with("d", before);
        account.get("p").text();
        assert_eq!(std::fs::read(account.home.join("d")).unwrap(), after);
    }
    for (label, word) in SAMPLES {
        let program = format!("mimetype( \"text/html; charset={label}\" ){WRITES_BACK}");
        let account = site.account(program).with("d", saved_in(label, &format!("{word} 1\nx\n")));
        account.get("p").text();
        assert_eq!(std::fs::read(account.home.join("d")).unwrap(), saved_in(label, &format!("{word} 2\nx\n")));
    }
}

#[test]
fn what_is_written_over_legacy_text_loses_nothing() {
    let site = Site::new("");
    let written = |old: &[u8], text: &str| {
        let account = site.account(format!("write( open( \"d\", \"r+\" ), {text} )")).with("d", old);
        account.get("p").text();
        (std::fs::read(account.home.join("d")).unwrap(), account.log())
    };
    assert_eq!(written(b"tea\ncaf\xE9\n", "\"thé\""), (b"th\xE9\ncaf\xE9\n".into(), String::new()));
    assert_eq!(written(b"teas\ncafe\n", "\"thé\"").0, "thé\ncafe\n".as_bytes());
    assert_eq!(written(b"\xFF\x01\0\0\x80", "chr( 195, 169 )").0, b"\xC3\xA9\0\0\x80");
    let (contents, log) = written(b"caf\xE9\n", "\"Łó\"");
    assert_eq!(contents, "Łó\n".as_bytes());
    assert_has(&log, "windows-1252 lacks");
}

const LISTS: &str = r#"
f = open( "d" )
while not eof( f )
   print( "[", read( f ), "]" )
endwhile
f = opensorted( "d" )
while (line = read( f )) != 0
   print( "<", line, ">" )
endwhile
"#;

#[test]
fn lone_crs_and_the_marks_of_old_or_joined_files_make_no_records() {
    let site = Site::new("");
    for (saved, lines) in [
        ("a\nb\rc\r\r\nd\r", &["a", "b\rc", "d"][..]),
        ("a\r\r\nb\rc\r\n", &["a", "b\rc"]),
        ("a\rb\rc\n", &["a", "b", "c"]),
        ("a\r\nb\r\n\u{1a}\u{1a}", &["a", "b"]),
        ("a\r\nb\u{1a}", &["a", "b"]),
        ("a\r\n\u{1a}b\u{1a}c\n", &["a", "b\u{1a}c"]),
        ("\u{feff}a\n\u{feff}b\n\u{feff}", &["a", "b"]),
        ("\u{1a}", &[]),
    ] {
        let wanted = ["[_]", "<_>"].iter().flat_map(|shape| lines.iter().map(|line| shape.replace('_', line)));
        let wanted: String = wanted.collect();
        let utf16 = format!("\u{feff}{saved}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [saved.as_bytes().to_vec(), utf16] {
            assert_eq!(site.account(LISTS).with("d", bytes).get("p").text(), wanted, "{saved:?}");
        }
    }
    let program =
        "print( count( \"d\", \"b\", 1 ), count( \"d\", \"c\", 1 ) )\n\u{feff}@include e\ninclude( \"e\" )\u{1a}";
    let account = site.account(program).with("d", "a 1\r\n\u{feff}b 2\u{1a}").with("e", ";\n\u{feff};\u{1a}");
    assert_eq!((account.get("p").text(), account.read("d")), ("31;\n;".into(), "a 1\r\n\u{feff}b 3\r\nc 1\r\n".into()));
    assert_eq!(site.run("print( csvsplit( \"a\\rb,c\\r\\n\", \"x\" ), varget( \"x\", 1 ) )").text(), "2c");
}

#[test]
fn a_no_break_space_is_a_blank() {
    let program = r#"~x~=~"~à~b~"~
print( trim( x ), "|", collapse( x ), "|", words( x ), proper( x ), num( "~7" ), hex( "~f" ), "|" )
print( read( opensorted( "d", 2 ) ), addanchors( "ftp://a~b" ) )"#;
    for space in ["\u{a0}", "\u{202f}"] {
        let site = Site::new("");
        let reply = site.account(program.replace('~', space)).with("d", "a~2\nb~1\n".replace('~', space)).get("p");
        assert_eq!(reply.text().replace(space, "~"), "à~b|à b|2~À~B~715|b~1<a href=\"ftp://a\">ftp://a</a>~b");
    }
}

#[test]
fn an_old_file_name_is_listed_and_opened_as_utf8() {
    use std::os::unix::ffi::OsStrExt;
    for (settings, name) in [("", "café!"), ("charset = \"windows-1251\"", "cafй!")] {
        let site = Site::new(settings);
        let account = site.account("name = readdir( opendir( \"d\" ) )\nprint( name, read( open( \"d/\" + name ) ) )");
        account.write(std::ffi::OsStr::from_bytes(b"d/caf\xE9"), "!");
        assert_eq!(account.get("p").text(), name);
    }
}

#[test]
fn a_name_finds_its_file_in_the_other_normal_form() {
    let site = Site::new("");
    let program = r#"
write( open( "été/né", "a" ), "+" )
write( open( "été/new", "w" ), "new" )
print( read( open( "été/né" ) ), mkdir( "été" ), move( "été/new", "été/né" ), read( open( "été/né" ) ) )
print( count( "été/à", "k", 1 ), count( "été/à", "k", 9 ), delete( "été/à" ), move( "été", "été" ) )
"#;
    let account = site.account(program).with("e\u{301}te\u{301}/ne\u{301}", "old").with("e\u{301}te\u{301}/à", "k 1\n");
    assert_eq!(account.get("p").text(), "old+01new21111");
    assert_eq!(files_in(&account.home.join("été")), [account.home.join("été/ne\u{301}")]);

    let account = account.with("ms2/the\u{301}.ms2", "print( 1 )").with("www/é/e\u{301}.txt", "page");
    assert_eq!(account.get("th%C3%A9").text(), "1");
    assert_eq!(account.page("e%CC%81/%C3%A9.txt").send().text(), "page");
}

#[test]
fn extensions_and_settings_are_found_in_any_case() {
    let site = Site::new("");
    let account = site.account("print( read( open( \"my.conf\" ) ), read( open( \"d/OUR.conf\" ) ) )");
    assert_eq!(account.get("p").text(), "00");
    let account = account.with("mY.cOnf", "a").with("d/Our.conf", "b").with("ms2/Q.Ms2", "print( 1 )");
    (0..2_500).for_each(|number| account.write(format!("d/{number}"), ""));
    eventually("the settings were found", || account.get("p").text() == "ab");
    assert_eq!(account.get("Q").text(), "1");
    account.write("ms2/Q.ms2", "print( 2 )");
    assert_eq!(account.get("Q").text(), "2");
    account.get("guestbook").expect(403);
    assert_eq!(account.with("ms2/guestbook.MS2", "print( 3 )").get("guestbook").text(), "3");
}

#[test]
fn other_near_misses_are_named_in_the_log_once() {
    let site = Site::new("");
    let program = r#"
@include lib.inc
print( open( "data/list" ), exists( "my.conf" ), include( "top.html" ), open( "a\b" ), open( "notes" ) )
close( open( "book", "a" ) )
"#;
    let names = ["Data/LIST", "my.conf.txt", "top.htm", "a/b", "Book", "ms2/Hello.ms2"];
    let account = names
        .iter()
        .fold(site.account(program).with("notes.txt", "").with("LIB.INC", ""), |account, name| account.with(name, ""));
    for _ in 0..3 {
        assert_eq!(account.get("p").text(), "00000");
        account.get("hello").expect(404);
    }
    let log = account.log();
    assert_eq!(names.map(|name| log.matches(&format!("is \"{name}\"")).count()), [1; 6], "{log}");
    assert_has(&log, "did you mean `LIB.INC`");
    assert!(!log.contains("notes"), "{log}");
}

#[test]
fn a_visitors_cr_starts_no_record_in_a_new_file_or_in_one_from_a_mac() {
    let site = Site::new("");
    for writes in
        [r#"write( f, "ann|", form( "m" ), "\n" )"#, "write( f, \"ann|\", form( \"m\" ) )\nwrite( f, \"\\r\\n\" )"]
    {
        let program = format!(
            "f = open( \"d\", \"a\" )\n{writes}\nclose( f )\nf = open( \"d\" )\n\
             while (line = read( f )) != 0\nprint( \"[\", line, \"]\" )\nendwhile"
        );
        for (old, wanted) in [
            ("", "[ann|x admin|1]"),
            ("a\rb\r", "[a][b][ann|x admin|1]"),
            ("a\n", "[a][ann|x\radmin|1]"),
            ("a\r\nb\u{1a}\u{1a}", "[a][b][ann|x\radmin|1]"),
            ("a\r\n\u{1a}", "[a][ann|x\radmin|1]"),
        ] {
            let account = site.account(&program).with("d", old);
            assert_eq!(account.get("p?m=x%0Dadmin|1").text(), wanted, "{old:?}");
        }
    }
    let account = site.account("write( open( \"d\", \"a\" ), \"x\" )").with("d", "\0\u{1a}");
    account.get("p").text();
    assert_eq!(account.read("d"), "\0\u{1a}x");
}

#[test]
fn a_page_in_a_double_byte_charset_is_not_taken_for_utf8() {
    let site = Site::new("");
    let page = "<meta charset=gb2312>\n<a>图片</a>\n";
    let saved =
        [&saved_in("gbk", &format!("{page}男\n"))[..], "café 新闻\n<!--#set var=\"a\" value=\"\" -->".as_bytes()]
            .concat();
    for (saved, wanted) in [
        (saved, format!("{page}男\ncafé 新闻\n")),
        (saved_in("gbk", &format!("{page}<!--#set var=\"a\" value=\"\" -->")), page.into()),
        ("<meta charset=gb2312>©<!--#set var=\"a\" value=\"\" -->".into(), "<meta charset=gb2312>©".into()),
    ] {
        assert_eq!(site.account("").with("www/p.shtml", saved).page("p.shtml").send().text(), wanted);
    }
}

#[test]
fn a_count_that_a_person_typed_is_read_or_named() {
    let site = Site::new("");
    for (saved, wanted) in [("home=1200", "1201"), ("home:1200", "1201"), ("home: 1200", "1"), ("1200\n", "1")] {
        let account = site.account("print( count( \"d\", \"home\", 1 ) )").with("d", saved);
        assert_eq!(account.get("p").text(), wanted);
        if wanted == "1" {
            eventually("the line is named", || account.log().contains("1200` is meant for it"));
        }
    }
}

#[test]
fn old_mysql_times_are_read() {
    let program = r#"print( time( "%F %T", "19980501123000" ), "|", time( "%F", "20260301" ), "|" )
print( time( "%F", "00000000000000" ), time( "%F", "2026-00-00" ), time( "%F", "2026-03-00 00:00:00" ), "|" )
print( timesub( "86400000", "0" ) )"#;
    assert_eq!(Site::new("").run(program).text(), "1998-05-01 12:30:00|2026-03-01||86400000");
}
