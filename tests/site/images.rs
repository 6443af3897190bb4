use crate::support::*;

const SHOW: &str = "\ndefine show( g )\ny = 0\nwhile y < height( g )\nx = 0\nwhile x < width( g )\n\
                    print( mid( \".#o+\", getpoint( g, x, y ) + 1, 1 ) )\nx = x + 1\nendwhile\nprint( \" \" )\n\
                    y = y + 1\nendwhile";

fn drawn(site: &Site, width: usize, height: usize, code: &str) -> String {
    site.run(&format!("g = newgif( {width}, {height} )\n{code}\nshow( g ){SHOW}")).text()
}

#[test]
fn shapes_land_on_the_right_pixels() {
    let site = Site::new("");
    assert_eq!(
        drawn(&site, 5, 5, "circle( g, 2, 2, 2, 1 )\nborderfill( g, 2, 2, 1, 2 )"),
        ".###. #ooo# #ooo# #ooo# .###. "
    );
    assert_eq!(drawn(&site, 5, 5, "arc( g, 2, 2, 2, 2, 270, 0, 1 )"), "..##. ....# ....# ..... ..... ");
    assert_eq!(drawn(&site, 5, 3, "line( g, 4, 2, 0, 0, 1 )"), "#.... .##.. ...## ");
    assert_eq!(drawn(&site, 6, 3, "linestyle( g, 2, 1, 2 )\nline( g, 0, 0, 9, 0, 1 )"), "##.##. ##.##. ...... ");
    assert_eq!(drawn(&site, 5, 3, "fillpolygon( g, 2, 0, 4, 2, 0, 2, 1 )"), "..#.. .###. ##### ");
    assert_eq!(
        drawn(&site, 4, 1, "setpoint( g, 0, 0, 1 )\nsetpoint( g, 1, 0, 2 )\ncopy( g, -1, 0, 4, 1, g, 0, 0 )"),
        "##o. "
    );
    assert_eq!(
        drawn(&site, 5, 8, "text( g, 0, 0, \"L\", FONT5x8, 1 )"),
        "..... #.... #.... #.... #.... #.... ####. ..... "
    );
    assert_eq!(
        drawn(&site, 8, 5, "textv( g, 0, 4, \"L\", FONT5x8, 1 )"),
        "........ ......#. ......#. ......#. .######. "
    );
}

#[test]
fn wild_coordinates_are_clipped_and_fills_do_not_recurse() {
    let site = Site::new("[limits]\nrun_seconds = 30");
    let wild = "line( g, -1e18, -1e18, 1e18, 1e18, 1 )\ncircle( g, 0, 0, 1e18, 2 )\nbox( g, 2, -1e18, 1e18, 0, 3 )";
    assert_eq!(drawn(&site, 3, 3, wild), "#.+ .#. ..# ");
    let maze = "g = newgif( 1024, 768 )\nwhile x < 1023\nline( g, x + 1, x % 4 // 2, x + 1, 766 + x % 4 // 2, 1 )\n\
            x = x + 2\nendwhile\n\
                floodfill( g, 0, 0, 2 )\nprint( getpoint( g, 1022, 400 ) )";
    assert_eq!(site.run(maze).text(), "2");
}

#[test]
fn a_copy_brings_its_colours_along() {
    let program = "a = newgif( 2, 1 )\nsetpoint( a, 0, 0, newcolor( a, 250, 0, 9 ) )\nb = newgif( 2, 1 )\n\
            transparent( b, BLACK )\n\
                   copy( a, 0, 0, 2, 1, b, 0, 0 )\nprint( getpoint( b, 0, 0 ), \" \", getpoint( b, 1, 0 ), \" \" )\n\
                   c = newgif( 1, 1 )\nwhile newcolor( c, 9, 9, 9 ) > 0\nendwhile\ncopy( a, 0, 0, 1, 1, c, 0, 0 )\n\
                   print( getpoint( c, 0, 0 ) == RED )";
    assert_eq!(Site::new("").run(program).text(), "32 33 1");
}

#[test]
fn written_files_decode_to_the_same_pixels() {
    let site = Site::new("");
    let account = site.account(
        "g = newgif( 301, 203 )\nwhile ( i = i + 1 ) < 9000\n\
         box( g, x = hash( i, 301 ), y = hash( i + \"y\", 203 ), x + i % 3, y, i % num( form( \"colours\" ) ) )\n\
         endwhile\n\
         transparent( g, 3 )\ninterlace( g, num( form( \"interlace\" ) ) )\nwritepng( g, \"a.png\" )\nwritegif( g )",
    );
    for (colours, interlace) in [(1, 0), (2, 1), (32, 0), (256, 1)] {
        let reply = account.get(&format!("p?colours={colours}&interlace={interlace}"));
        assert_eq!(reply.header("content-type"), Some("image/gif"));
        let open = || gif::DecodeOptions::new().read_info(reply.body.as_slice()).unwrap();
        assert_eq!(open().next_frame_info().unwrap().unwrap().interlaced, interlace == 1);
        let frame = open().read_next_frame().unwrap().unwrap().clone();
        let mut png = png::Decoder::new(std::io::Cursor::new(std::fs::read(account.home.join("a.png")).unwrap()))
            .read_info()
            .unwrap();
        let mut pixels = vec![0; 301 * 203];
        png.next_frame(&mut pixels).unwrap();
        assert!(
            *frame.buffer == pixels
                && frame.transparent == Some(3)
                && pixels.iter().max() == Some(&((colours - 1) as u8))
        );
    }
}

#[test]
fn loadgif_places_the_frame_and_refuses_bad_files() {
    let site = Site::new("[limits]\nimage_megapixels = 1");
    let file = |width: u16, height: u16| {
        let mut encoder = gif::Encoder::new(Vec::new(), width, height, &[0, 0, 0, 9, 9, 9]).unwrap();
        encoder
            .write_frame(&gif::Frame { left: 2, top: 1, ..gif::Frame::from_indexed_pixels(2, 1, [1, 1], None) })
            .unwrap();
        encoder.into_inner().unwrap()
    };
    let good = file(3, 2);
    let account = site.account(format!(
        "show( loadgif( \"good\" ) )\nprint( loadgif( \"huge\" ), loadgif( \"cut\" ), loadgif( \"empty\" ) ){SHOW}"
    ));
    let account = account
        .with("good", &good)
        .with("huge", file(2_000, 2_000))
        .with("cut", &good[..good.len() - 5])
        .with("empty", "");
    assert_eq!(account.get("p").text(), "... ..# 000");
}

#[test]
fn plain_interlaced_images_of_every_size_load() {
    let mut encoder = gif::Encoder::new(Vec::new(), 15, 11, &[0, 0, 0, 9, 9, 9]).unwrap();
    encoder
        .write_frame(&gif::Frame { interlaced: true, ..gif::Frame::from_indexed_pixels(15, 11, [0; 165], None) })
        .unwrap();
    let program = "print( width( loadgif( \"found\" ) ) )\nwhile ( n = n + 1 ) <= 40\ninterlace( g = newgif( n, 11 ), 1 )\n\
                   writegif( g, \"g\" )\nprint( mid( \"!\", 1, not closegif( g ) or not closegif( loadgif( \"g\" ) ) ) )\nendwhile";
    assert_eq!(Site::new("").account(program).with("found", encoder.into_inner().unwrap()).get("p").text(), "15");
}

#[test]
fn a_padded_palette_has_room_for_what_no_pixel_uses() {
    let mut encoder = gif::Encoder::new(Vec::new(), 3, 1, &[0; 768]).unwrap();
    encoder.write_frame(&gif::Frame::from_indexed_pixels(3, 1, [1, 1, 255], Some(254))).unwrap();
    let program = r#"g = loadgif( "padded" )
setpoint( g, 0, 0, 253 )
print( findcolor( g, 0, 0, 0 ), " ", newcolor( g, 9, 9, 9 ), " ", findcolor( g, 9, 9, 9 ), " " )
box( logo = newgif( 1, 1 ), 0, 0, 0, 0, RED )
copy( logo, 0, 0, 1, 1, g, 1, 0 )
while newcolor( g, 1, 2, 3 ) >= 0
   n = n + 1
endwhile
print( getpoint( g, 1, 0 ), " ", findcolor( g, 255, 0, 0 ), " ", n )"#;
    let site = Site::new("");
    assert_eq!(
        site.account(program).with("padded", encoder.into_inner().unwrap()).get("p").text(),
        "0 252 252 251 251 249"
    );
}
