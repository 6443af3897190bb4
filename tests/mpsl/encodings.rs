//! Source, data and forms in the charsets and with the marks that they really have.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use encoding_rs::{Encoding, KOI8_R, SHIFT_JIS};

use crate::support::{Site, assert_has};
use crate::{account, request};

fn saved(encoding: &'static Encoding, text: &str) -> Vec<u8> {
    encoding.encode(text).0.into_owned()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

const SHOW_LINES: &str = "f = open('data', 'r'); while ((line = read(f)) != NULL) print('<', line, '>');";

#[test]
fn the_marks_of_joined_and_dos_files_are_dropped() {
    let site = Site::new("");
    let joined = "\u{FEFF}one\r\n\u{1A}\u{FEFF}t\u{1A}wo\r\n\u{FEFF}thrée";
    for ending in ["", "\u{1A}", "\u{1A}\u{1A}"] {
        let text = format!("{joined}{ending}");
        for data in [text.clone().into_bytes(), text[3..].into(), utf16(&text), [utf16(joined), vec![0x1A]].concat()] {
            let page = request(&account(&site, SHOW_LINES).with("data", data), "").send().text();
            assert_eq!(page, "<one\r\n><t\u{1A}wo\r\n><thrée>");
        }
    }
    assert_eq!(request(&account(&site, SHOW_LINES).with("data", "a\n\x1A"), "").send().text(), "<a\n>");
    let exact = account(&site, format!("encoding('latin1'); {SHOW_LINES}")).with("data", "\x1A\n\x1A");
    assert_eq!(request(&exact, "").send().text(), "<\x1A\n><\x1A>");
}

#[test]
fn source_may_be_joined_or_pasted() {
    let site = Site::new("");
    let program =
        "\u{FEFF}INC\u{A0}=\u{A0}[ '.' ];\r\n\u{1A}\u{FEFF}print('a\u{A0}'\u{A0}\\\u{A0}\r\n'b', load('part'));\u{1A}";
    assert_eq!(request(&account(&site, program).with("part", "'c';\r\n\u{1A}"), "").send().text(), "a\u{A0}bc");
    assert_has(&request(&account(&site, "print(“a”);"), "").send().expect(500), "curly quote");
    assert_has(&request(&account(&site, "a\u{200B} = 1;"), "").send().expect(500), "U+200B");
}

#[test]
fn the_accounts_charset_holds_for_all_that_is_not_utf8() {
    let site = Site::new("[accounts.ru]\ncharset = \"koi8-r\"");
    let program = "INC = [ '.' ]; names = glob('*.txt'); about = stat(names[0]);
        line = read(open(names[0], 'r'));
        TEMP_ENCODING = DETECTED_ENCODING; f = open('copy', 'w'); write(f, line); close(f);
        print([ 'один', load('part'), line, about[13], cgi_field('q'), ARGV[0], cgi_cookie('c') ] ~ ' ');";
    let account = site.named_account("ru").with("mpsl/p.mpsl", saved(KOI8_R, program));
    account.write("part", saved(KOI8_R, "'два';"));
    std::fs::write(account.home.join(OsStr::from_bytes(&saved(KOI8_R, "имя.txt"))), saved(KOI8_R, "три")).unwrap();
    let page = request(&account, "/%CE%CF?q=%C4%C1").header("Cookie", "c=x").send().text();
    assert_eq!(page, "один два три /имя.txt да но x");
    assert_eq!(std::fs::read(account.home.join("copy")).unwrap(), saved(KOI8_R, "три"));
}

#[test]
fn a_program_names_its_own_charset() {
    let site = Site::new("");
    let program = r#"/* cgi_header('Content-Type', 'text/html; charset=big5'); */
        word = "表"; early = cgi_field('q'); type = 'text/plain; charset=Shift_JIS';
        cgi_header('Content-Type', type); print(word, size(word), early, read(open('data', 'r')));"#;
    let named = account(&site, saved(SHIFT_JIS, program)).with("data", saved(SHIFT_JIS, "茶"));
    assert_eq!(request(&named, "?q=%93%FA").send().body, saved(SHIFT_JIS, "表1日茶"));

    let program = "f = open('data', 'r'); cgi_header('Content-Type', 'text/html; charset=' ~ 'koi8-r');
        print(uc(cgi_field('q') ~ read(f)));";
    let worked_out = account(&site, program).with("data", saved(KOI8_R, "ча"));
    assert_eq!(request(&worked_out, "?q=%C4%C1").send().body, saved(KOI8_R, "ДАЧА"));
}

#[test]
fn a_line_written_back_in_place_keeps_its_length() {
    let site = Site::new("");
    let program = "f = open('data', 'r+'); read(f); at = ftell(f); line = read(f);
        fseek(f, at, 0); write(f, sregex(line, '/1/', 2)); close(f);";
    let text = "a\r\ncafé 1\r\nnext\r\n";
    let joined = "\u{FEFF}a\n\u{FEFF}café 1\nnext\n";
    type Save = fn(&str) -> Vec<u8>;
    let savings: [(&str, Save); 4] = [
        (text, |text| saved(encoding_rs::WINDOWS_1252, text)),
        (&joined[3..], |text| text.into()),
        (joined, |text| text.into()),
        (joined, utf16),
    ];
    for (text, save) in savings {
        let account = account(&site, program).with("data", save(text));
        request(&account, "").send().expect(200);
        assert_eq!(std::fs::read(account.home.join("data")).unwrap(), save(&text.replace('1', "2")));
    }
}

#[test]
fn a_catalogue_is_read_in_the_charset_that_it_names() {
    let description = b"Content-Type: text/plain; charset=KOI8-R\n";
    let length = description.len() as u32;
    let header = [0x9504_12DE, 0, 2, 28, 44, 0, 0, 0, 60, 3, 60, length, 66, 3, 63].map(u32::to_le_bytes);
    let catalogue = [header.as_flattened(), b"tea", &saved(KOI8_R, "чай"), description].concat();
    let site = Site::new("");
    let shop = account(&site, "gettext_domain('shop', '.'); print(gettext('tea'), gettext(''));");
    shop.write("ru/LC_MESSAGES/shop.mo", catalogue);
    assert_eq!(request(&shop, "").header("Accept-Language", "ru").send().text(), "чай");
}

#[test]
fn a_wildcard_matches_accents_in_either_form() {
    let site = Site::new("");
    let program = "foreach (pattern, [ 'é*', 'e\u{301}*', '?[12]' ]) print(size(glob(pattern)));";
    assert_eq!(request(&account(&site, program).with("é1", "").with("e\u{301}2", ""), "").send().text(), "222");
}
