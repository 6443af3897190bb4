//! Images in full colour.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::support::*;

/// What the samples have at 6, 10.
const PIXEL: [u8; 3] = [154, 100, 69];

/// `corners( g )` prints the size of `g`, and the colours near its corners, row by row.
const CORNERS: &str = r#"
define corners( g )
   print( width( g ), "x", height( g ), " " )
   print( shade( g, 2, 2 ), shade( g, width( g ) - 3, 2 ) )
   print( shade( g, 2, height( g ) - 3 ), shade( g, width( g ) - 3, height( g ) - 3 ), " " )
define shade( g, x, y, code )
   code = colorcode( g, getpoint( g, x, y ) )
   return mid( "KBGCRMYW", 1 + 4 * is_lit( code, 2 ) + 2 * is_lit( code, 4 ) + is_lit( code, 6 ), 1 )
define is_lit( code, at )
   return hex( mid( code, at, 2 ) ) > 127
"#;

/// A JPEG whose quarters are red, green, blue and white, as it is stored.
pub fn quarters(width: usize, height: usize, orientation: u8, progressive: bool) -> Vec<u8> {
    let row = |left: [u8; 3], right: [u8; 3]| [left.repeat(width / 2), right.repeat(width - width / 2)].concat();
    let (top, bottom) = (row([255, 0, 0], [0, 255, 0]), row([0, 0, 255], [255; 3]));
    let pixels = [top.repeat(height / 2), bottom.repeat(height - height / 2)].concat();
    let mut file = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut file, 85);
    encoder.set_progressive(progressive);
    let exif = [b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0", &[orientation][..], b"\0\0\0\0\0\0Lens 50 mm"];
    encoder.add_exif_metadata(&exif.concat()).unwrap();
    encoder.encode(&pixels, width as u16, height as u16, jpeg_encoder::ColorType::Rgb).unwrap();
    file
}

/// One picture of 24 by 16 pixels, in each format. They also seed the fuzzer.
fn samples() -> Vec<(String, Vec<u8>)> {
    let folder = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/photos")).unwrap();
    let files = folder.map(Result::unwrap);
    files.map(|file| (file.file_name().into_string().unwrap(), std::fs::read(file.path()).unwrap())).collect()
}

pub fn jpeg_size(file: &[u8]) -> (u16, u16) {
    let mut decoder = jpeg_decoder::Decoder::new(file);
    decoder.read_info().unwrap();
    decoder.info().map(|info| (info.width, info.height)).unwrap()
}

pub fn find(file: &[u8], wanted: &[u8]) -> Option<usize> {
    memchr::memmem::find(file, wanted)
}

#[test]
fn all_eight_orientations_come_out_upright() {
    let site = Site::new("");
    let account = site.account(format!("corners( loadimage( \"in\" ) ){CORNERS}"));
    for (orientation, wanted) in (1..).zip(["RGBW", "GRWB", "WBGR", "BWRG", "RBGW", "BRWG", "WGBR", "GWRB"]) {
        account.write("in", quarters(150, 90, orientation, orientation % 2 == 0));
        let size = if orientation > 4 { "90x150" } else { "150x90" };
        assert_eq!(account.get("p").text(), format!("{size} {wanted} "));
    }
}

#[test]
fn every_format_gives_the_same_picture() {
    let site = Site::new("");
    let account = site.account(
        r#"g = loadimage( "in" )
print( imagetype( "in" ), " ", width( g ), " ", colorcode( g, getpoint( g, 6, 10 ) ) )"#,
    );
    for (name, file) in samples() {
        account.write("in", file);
        let said = account.get("p").text();
        let (start, code) = said.split_once(" #").unwrap_or_else(|| panic!("{name}: {said}"));
        assert_eq!(start, format!("{} 24", name.split_once('.').unwrap().1.replace("jpg", "jpeg")));
        let [_, parts @ ..] = u32::from_str_radix(code, 16).unwrap().to_be_bytes();
        assert!(parts.iter().zip(PIXEL).all(|(part, wanted)| part.abs_diff(wanted) < 24), "{name}: {said}");
    }
}

#[test]
fn a_large_photo_is_resized_cropped_and_drawn_on_after_its_file_has_gone() {
    let program = r#"g = loadimage( "in" )
delete( "in" )
corners( resize( g, 100, 100 ) )
corners( resize( crop( g, 0, 900, 5000, 200 ), 0, 50 ) )
corners( resize( crop( crop( g, 500, 0, 200, 2000 ), 0, 1400, 200, 200 ), 190, 190 ) )
part = crop( g, 580, 980, 40, 40 )
box( part, 0, 0, 9, 9, BLACK )
corners( part )
writejpeg( resize( g, 64, 64 ), "out" )"#;
    let site = Site::new("");
    let account = site.account(format!("{program}{CORNERS}")).with("in", quarters(2_001, 1_201, 6, false));
    assert_eq!(account.get("p").text(), "60x100 BRWG 300x50 BRWG 190x190 WGWG 40x40 KRWG ");
    let written = std::fs::read(account.home.join("out")).unwrap();
    assert!(jpeg_size(&written) == (38, 64) && find(&written, b"Lens").or(find(&written, b"Exif")).is_none());
}

#[test]
fn a_phone_photo_becomes_a_thumbnail_within_the_default_memory() {
    // Without optimisation, and on a busy machine, the default time may not do.
    let site = Site::new("[limits]\nrun_seconds = 600");
    let program = format!("corners( resize( loadimage( \"in\" ), 300, 300 ) ){CORNERS}");
    let account = site.account(program).with("in", quarters(6_000, 4_000, 6, true));
    let socket = account.request("p").open();
    socket.set_read_timeout(Some(Duration::from_secs(600))).unwrap();
    assert_eq!(Reply::read(socket).text(), "200x300 BRWG ");
}

#[test]
fn a_crowd_queues_for_memory() {
    // Each holds 1.9 MB once it has loaded, so they cannot all be at that point together.
    let site = Site::new("[limits]\nmemory_mb = 16\naccount_memory_mb = 36");
    let account = site.account("print( width( resize( loadimage( \"in\" ), 40, 40 ) ) )");
    account.write("in", quarters(800, 600, 1, false));
    assert_eq!(in_parallel(20, |_| account.get("p").text()), ["40"; 20]);
}

#[test]
fn resizing_keeps_the_proportions_and_enlarges_only_when_asked() {
    let program = r#"g = newgif( 60, 40 )
size( resize( g, 600, 600 ) )
size( resize( g, 600, 600, 1 ) )
size( resize( g, 0, 10 ) )
size( resize( newgif( 1000, 1 ), 10, 10 ) )
print( resize( g, 0, 0 ), resize( g, -5, 5 ), resize( 99, 5, 5 ), resize( g, 1e9, 1e9, 1 ), crop( g, 60, 0, 5, 5 ) )
define size( g )
   print( width( g ), "x", height( g ), " " )"#;
    assert_eq!(Site::new("").run(program).text(), "60x40 600x400 15x10 10x1 00000");
}

#[test]
fn drawing_gives_the_same_pixels_in_full_colour() {
    let program = r#"a = scene( newgif( 60, 40 ) )
b = scene( newimage( 60, 40, BLACK ) )
copy( b, 0, 0, 60, 40, c = newgif( 60, 40 ), 0, 0 )
copy( a, -3, -3, 99, 99, d = newimage( 60, 40 ), -3, -3 )
writegif( b, "b.gif" )
print( differences( a, b ), differences( a, c ), differences( a, d ), differences( a, loadgif( "b.gif" ) ) )
print( " ", getpoint( b, 30, 20 ) == findcolor( b, 1, 2, 3 ), " ", setpoint( b, 0, 0, 32 ), " ", colors( b ) )
define scene( g )
   box( g, -5, 30, 20, 99, NAVY )
   circle( g, 30, 20, 9, RED )
   borderfill( g, 30, 20, RED, newcolor( g, 1, 2, 3 ) )
   fillpolygon( g, 45, 2, 58, 9, 44, 30, GOLD )
   linestyle( g, 3, 2, 2 )
   line( g, 0, 39, 59, 33, TEAL )
   text( g, 1, 1, "Olé", FONT6x13, WHITE )
   floodfill( g, 59, 0, newcolor( g, 200, 100, 7 ) )
   return g
define differences( a, b, n, found )
   while n < 2400
      found = found + (colorcode( a, getpoint( a, n % 60, n // 60 ) ) != colorcode( b, getpoint( b, n % 60, n // 60 ) ))
      n = n + 1
   endwhile
   return found"#;
    assert_eq!(Site::new("").run(program).text(), "0000 1 0 16777216");
}

#[test]
fn transparency_is_kept_blended_and_does_not_bleed() {
    let program = r#"g = newimage( 2, 1, RED )
setpoint( g, 1, 0, BLUE )
transparent( g, BLUE )
writepng( resize( g, 1, 1 ), "half.png" )
copy( half = loadimage( "half.png" ), 0, 0, 1, 1, page = newimage( 1, 1, BLACK ), 0, 0 )
writegif( g, "holed.gif" )
writejpeg( newimage( 8, 8 ), "clear.jpg" )
copy( loadimage( "holed.gif" ), 0, 0, 2, 1, lawn = newimage( 2, 1, GREEN ), 0, 0 )
print( code( half ), code( page ), code( loadimage( "clear.jpg" ) ), code( lawn ), code( lawn, 1 ) )
define code( g, x )
   return colorcode( g, getpoint( g, x, 0 ) )"#;
    assert_eq!(Site::new("").run(program).text(), "#ff0000#800000#ffffff#ff0000#00ff00");
}

#[test]
fn the_log_says_why_a_file_did_not_load() {
    let sound = quarters(64, 48, 1, false);
    let claiming = |side: u16| {
        let (mut file, at) = (sound.clone(), find(&sound, b"\xFF\xC0").unwrap() + 5);
        file[at..at + 4].copy_from_slice(&side.to_be_bytes().repeat(2));
        file
    };
    let scans = [&sound[..sound.len() - 2], &b"\xFF\xDA\0\x02".repeat(200), b"\xFF\xD9"].concat();
    let site = Site::new("");
    let account = site.account(r#"print( loadimage( form( "f" ) ), loadgif( form( "f" ) ) )"#);
    for (name, file, reason) in [
        ("huge", claiming(60_000), "has 60000 by 60000 pixels, which is more than `limits.image_megapixels` allows"),
        ("hollow", claiming(4_000), "is cut off or damaged"),
        ("cut", sound[..sound.len() - 30].to_vec(), "is cut off or damaged"),
        ("scans", scans, "is a JPEG of more than 100 scans"),
        (
            "vast",
            b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xff\xff\xff\xff\xff\xff\xff\x10\x06".to_vec(),
            "has 4294967295 by",
        ),
        ("phone", b"\0\0\0\x18ftypheic\0\0\0\0".to_vec(), "is in HEIC format"),
        ("nothing", Vec::new(), "is empty"),
    ] {
        account.write(name, file);
        assert_eq!(account.get(&format!("p?f={name}")).text(), "00");
        assert_has(&account.log(), &format!("loadimage: `{name}` {reason}"));
    }
    assert_has(&account.log(), "loadgif: `cut` is not a GIF, but in JPEG format; `loadimage` reads that");
}

#[test]
fn cut_off_and_damaged_files_load_or_give_zero() {
    let program = r#"d = opendir( "in" )
while name = readdir( d )
   g = loadimage( "in/" + name )
   cut_loaded = cut_loaded + (g and name << "cut")
   closegif( g )
   n = n + 1
endwhile
print( n, " ", cut_loaded )"#;
    let site = Site::new("[limits]\nimage_megapixels = 1");
    let (account, mut random) = (site.account(program), fastrand::Rng::with_seed(5));
    for (name, file) in samples() {
        for round in 0..40 {
            account.write(format!("in/cut-{round}-{name}"), &file[..(file.len() - 30) * round / 40]);
            let mut damaged = file.clone();
            (0..3).for_each(|_| damaged[random.usize(..file.len())] = random.u8(..));
            account.write(format!("in/damaged-{round}-{name}"), damaged);
        }
    }
    assert_eq!(account.get("p").text(), format!("{} 0", 80 * samples().len()));
    assert!(!site.notices().contains("panicked"), "{}", site.notices());
}

#[test]
fn photos_are_bound_by_the_limits_of_a_run() {
    let photo = quarters(1_600, 1_200, 1, true);
    let site = Site::new("[limits]\nrun_seconds = 0.3\nmemory_mb = 16");
    let account = site.account("while 1\nclosegif( loadimage( \"in\" ) )\nendwhile").with("in", photo);
    assert_has(&text(&account.get("p").body), "out of time");
    let site = Site::new("[limits]\nmemory_mb = 16");
    assert_has(&site.run("while newimage( 1000, 1000 )\nendwhile").expect(500), "out of memory");
}

#[test]
#[ignore = "needs python3-pil"]
fn results_match_pillows() {
    let pillow = |action: &str, folder: &Path| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/site/photos.py");
        stdout(Command::new("/usr/bin/python3").args([script, action]).arg(folder).output().unwrap())
    };
    let site = Site::new("");
    let account = site.account(
        r#"g = loadimage( "in/" + form( "f" ) )
out = "out/" + form( "f" )
interlace( small = resize( g, 120, 120 ), form( "f" ) $ "turned" )
print( writepng( crop( g, 50, 60, 140, 110 ), out + ".part.png" ), writepng( small, out + ".small.png" ) )
print( writejpeg( small, out + ".jpg", 92 ), writegif( small, out + ".gif" ) )"#,
    );
    ["in", "out"].into_iter().for_each(|folder| std::fs::create_dir(account.home.join(folder)).unwrap());
    pillow("make", &account.home.join("in"));
    for file in std::fs::read_dir(account.home.join("in")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        assert_eq!(account.get(&format!("p?f={name}")).text(), "1111", "{name}: {}", account.log());
    }
    assert_eq!(pillow("compare", &account.home).trim(), "alike");
}
