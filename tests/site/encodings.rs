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

#[test]
fn an_old_file_name_is_listed_and_opened_as_utf8() {
    use std::os::unix::ffi::OsStrExt;
    let site = Site::new("");
    let account = site.account("name = readdir( opendir( \"d\" ) )\nprint( name, read( open( \"d/\" + name ) ) )");
    account.write(std::ffi::OsStr::from_bytes(b"d/caf\xE9"), "!");
    assert_eq!(account.get("p").text(), "café!");
}
