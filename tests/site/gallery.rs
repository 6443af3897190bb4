//! The public script `gallery`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::photos::{find, jpeg_size, quarters};
use crate::support::*;

/// The values of an attribute in a page.
fn attributes(page: &str, name: &str) -> Vec<String> {
    let pattern = regex::Regex::new(&format!(" {name}=\"([^\"]*)\"")).unwrap();
    pattern.captures_iter(page).map(|found| html_escape::decode_html_entities(&found[1]).into_owned()).collect()
}

#[test]
fn the_gallery_shows_photos_of_any_name_and_nothing_else() {
    let site = Site::new("");
    let (account, photo) = (site.account("").with("routes.conf", "/pictures = gallery"), quarters(600, 400, 6, false));
    account.get("gallery").expect(403);
    account.write("gallery.conf", "title = Summer\r\nThumbnail size = 90\r\n");
    for name in
        [&b"day 10.JPG"[..], b"Day 9.jpeg", b"0", b"a\"><b> #1 & 50%?.jpg", b"caf\xE9.jpg", b".hidden.jpg", b"old/x"]
    {
        account.write(Path::new("photos").join(OsStr::from_bytes(name)), &photo);
    }
    account.write("photos/notes.jpg", "not a photo");
    account.write("photos/torn.jpg", &photo[..900]);
    let get = |query: &str| account.page(&format!("pictures{query}")).send();
    let index = get("").expect(200);
    assert_eq!(attributes(&index, "alt"), ["0", "a\"><b> #1 & 50%?", "café", "Day 9", "day 10", "torn"]);
    let thumbnails = attributes(&index, "src");
    assert!(thumbnails[..5].iter().all(|address| jpeg_size(&get(address).body) == (60, 90)));
    assert_eq!(get(&thumbnails[5]).header("content-type"), Some("image/png"));
    assert_has(&account.log(), "`photos/torn.jpg` is cut off");

    let link = &attributes(&index, "href")[1];
    let page = get(link).expect(200);
    assert!(page.contains("Photo 2 of 6") && !page.contains("<b>"), "{page}");
    let large = get(&attributes(&page, "src")[0]).body;
    assert!(jpeg_size(&large) == (400, 600) && find(&large, b"Lens").is_none());
    let original = link.replace("photo=", "original=");
    get(&original).expect(404);
    get("?large=../gallery.conf").expect(404);
    account.write("gallery.conf", "originals = Yes");
    assert!(get(&original).body == photo);
}

#[test]
fn the_gallery_makes_each_thumbnail_once_and_follows_changes() {
    let site = Site::new("");
    let account = site.account("").with("gallery.conf", "folder = www/trip\nper page = 100\nthumbnail size = 40");
    let photo = quarters(80, 40, 1, false);
    (1..=250).for_each(|number| account.write(format!("www/trip/{number}.jpg"), &photo));
    let page = |number: usize| account.get(&format!("gallery?page={number}")).expect(200);
    assert_eq!(attributes(&page(3), "alt"), (201..=250).map(|number| number.to_string()).collect::<Vec<_>>());

    let first = || format!("gallery{}", attributes(&page(1), "src")[0]);
    let copies = || {
        let files = files_in(&account.home.join("data/gallery")).into_iter();
        files.filter(|file| file.extension().is_some_and(|extension| extension == "jpg")).collect::<Vec<_>>()
    };
    let before = first();
    assert_eq!(in_parallel(20, |_| jpeg_size(&account.get(&before).body)), [(40, 20); 20]);
    let [copy] = &copies()[..] else { panic!("{:?}", copies()) };
    write(copy, "from the cache");
    assert_eq!(account.get(&before).body, b"from the cache");

    account.write("www/trip/1.jpg", quarters(100, 400, 1, false));
    assert!(first() != before && jpeg_size(&account.get(&first()).body) == (10, 40) && copies().len() == 1);
    std::fs::remove_file(account.home.join("www/trip/1.jpg")).unwrap();
    assert!(attributes(&page(1), "alt")[0] == "2" && copies().is_empty());
    assert_eq!(account.log(), "");
}

#[test]
fn the_gallery_is_closed_to_those_whom_its_access_list_turns_away() {
    let site = Site::new("");
    let account =
        site.account("").with("gallery.conf", "originals = yes").with("photos/a.jpg", quarters(8, 8, 1, false));
    let thumbnail = attributes(&account.get("gallery").expect(200), "src").remove(0);
    let addresses = ["thumbnail", "large", "original", "photo"].map(|kind| thumbnail.replace("thumbnail", kind));
    let statuses = || addresses.each_ref().map(|address| account.get(&format!("gallery{address}")).status);
    assert_eq!(statuses(), [200; 4]);
    account.write("access.conf", "deny 127.0.0.1");
    assert_eq!(statuses(), [403; 4]);
}

#[test]
fn a_full_quota_leaves_the_gallery_whole() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let account = site.account("").with("gallery.conf", "").with("photos/a.jpg", quarters(640, 320, 1, false));
    account.write("filler", vec![0; 1 << 20]);
    let thumbnail = &attributes(&account.get("gallery").text(), "src")[0];
    assert_eq!(jpeg_size(&account.get(&format!("gallery{thumbnail}")).body), (320, 160));
    assert_has(&account.log(), "quota is nearly used up");
}
