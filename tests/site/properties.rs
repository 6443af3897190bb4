use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let config = Config { cases, rng_seed: RngSeed::Fixed(1998), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap();
}

fn encoded(bytes: &[u8]) -> String {
    percent_encode(bytes, NON_ALPHANUMERIC).to_string()
}

#[track_caller]
fn assert_no_panic(reply: &Reply, program: &str) {
    assert!(reply.status < 505 && !text(&reply.body).contains("bug in ms2"), "{program}\n{}", text(&reply.body));
}

#[test]
fn no_source_text_panics_the_compiler() {
    let site = Site::new("[limits]\nrun_seconds = 0.05\n[accounts.u0]\nshow_source = true");
    let account = site.account("");
    let words = "if elif else endif while endwhile loop until break continue return define exit not and or f x main \
            print varset \
                 ( ( ) ) , = == + - * / // % < << ~= *= $ ! 1 2.5e9 0x \" \"{x}%s\" \\ ; é \u{feff} @echo @endecho \
                 @comment @include \
                 \n \n \n \n \n \r \t";
    let pieces =
        proptest::collection::vec((select(words.split(' ').collect::<Vec<_>>()), select(vec!["", " "])), 0..30);
    check(300, pieces, |pieces| {
        let program: String = pieces.iter().flat_map(|(word, gap)| [*word, *gap]).collect();
        account.write("ms2/p.ms2", &program);
        assert_no_panic(&account.get("p"), &program);
    });
}

#[test]
fn no_arguments_panic_a_function() {
    let site = Site::new("[limits]\nrun_seconds = 0.2\nmax_run_seconds = 0.2\nmemory_mb = 8");
    let account = site.account("");
    let values = [
        "0",
        "1",
        "1",
        "2",
        "-1",
        "0.5",
        "255",
        "1e19",
        "-1e19",
        "2147483648",
        "-2147483648",
        "sqrt(-1)",
        "pow(10,400)",
        "\"\"",
        "\"a\"",
        "\"é€\"",
        "chr(255,0,226)",
        "\"%s%5.2f(\"",
        "repeat(\"é \",200)",
        "\"days\"",
    ];
    // These would ask a name server or open a connection.
    let stays_local = |name: &&str| !["resolve", "testurl", "mysqlconnect"].contains(name);
    let reference = include_str!("../../docs/functions.md");
    for name in crate::language::examples().into_iter().map(|(name, ..)| name).filter(stays_local) {
        let signature = reference.lines().find(|line| line.starts_with(&format!("`{name}("))).unwrap();
        let count = if signature.contains("()") { 0 } else { signature.matches(',').count() + 1 };
        check(6, proptest::collection::vec(select(values.to_vec()), count), |arguments| {
            let program = format!(
                "open( \"f\", \"w+\" )\nopendir( \"/\" )\nnewgif( 30, 20 )\nprint( {name}( {} ) )",
                arguments.join(", ")
            );
            account.write("ms2/p.ms2", &program);
            assert_no_panic(&account.get("p"), &program);
        });
    }
}

#[test]
fn no_path_leaves_the_home() {
    let site = Site::new(crate::sandbox::FIRST_WALL_ONLY);
    let victim = site.named_account("victim").with("secret", "s");
    let account = site.account(
        "p = form( \"p\" )\ninclude( p )\nprint( read( open( p ) ) == \"s\" )\n\
         write( open( p + \".new\", \"w\" ), 1 )\n\
         count( p + \".count\", 1, 1 )\nmkdir( p + \".dir\" )\nif p >> \"secret\"\nmove( p, \"stolen\" )\n\
         delete( p )\nendif",
    );
    std::os::unix::fs::symlink("..", account.home.join("up")).unwrap();
    std::os::unix::fs::symlink(site.path("homes"), account.home.join("far")).unwrap();
    let homes = site.path("homes").to_str().unwrap().to_owned();
    let parts = vec![
        "..".to_owned(),
        "..".into(),
        ".".into(),
        String::new(),
        "up".into(),
        "far".into(),
        "ms2".into(),
        "u0".into(),
        homes,
    ];
    check(200, proptest::collection::vec(select(parts), 0..5), |parts| {
        let path = format!("{}/victim/secret", parts.join("/"));
        assert_eq!(account.get(&format!("p?p={}", encoded(path.as_bytes()))).text(), "0");
        assert_eq!((victim.read("secret").as_str(), std::fs::read_dir(&victim.home).unwrap().count()), ("s", 1));
    });
}

#[test]
fn form_values_make_the_round_trip() {
    let site = Site::new("");
    let account = site.account("print( form( \"v\" ) == form( \"v\", 2 ), form( \"v\" ), encode( form( \"v\" ) ) )");
    check(100, "(?s).{0,40}", |value| {
        let query = format!("p?v={}", encoded(value.as_bytes()));
        let echoed = account.request(&query).upload(multipart(&[("name=v", value.as_bytes())])).send().text();
        let own_encoding = echoed.strip_prefix(&format!("1{value}")).unwrap();
        assert_eq!(account.request(&query).form(&format!("v={own_encoding}")).send().text(), echoed);
    });
}

#[test]
fn cookie_values_make_the_round_trip() {
    let site = Site::new("");
    let account = site
        .account("mimetype( \"a/b\" )\nprint( getcookie( form( \"n\" ) ) )\nsetcookie( form( \"n\" ), requestbody() )");
    let values = prop_oneof![any::<Vec<u8>>(), "(ms2~)?[ %41\"]{0,6}".prop_map(String::into_bytes)];
    check(100, (".{1,8}", values), |(name, value)| {
        let target = format!("p?n={}", encoded(name.as_bytes()));
        let set = account.request(&target).post("a/b", value.clone()).send();
        let pair = set.header("set-cookie").unwrap().split(';').next().unwrap();
        assert_eq!(account.request(&target).header("Cookie", format!("other=1; {pair}")).send().body, value);
    });
}

#[test]
fn rows_are_counted_listed_and_deleted_as_in_a_plain_map() {
    let site = Site::new("");
    let account = site.account("");
    let indexes = ["-1", "0", "1", "2", "9", "123456789012345", "\"1.5\"", "\"a\"", "\"an index of some length\""];
    let steps = |deepest| {
        let path = proptest::collection::vec(0..indexes.len(), 0..deepest);
        proptest::collection::vec((0..8, path), 0..400)
    };
    check(40, (2..5_usize).prop_flat_map(steps), |steps| {
        let mut elements = std::collections::BTreeSet::<Vec<usize>>::new();
        let (mut program, mut expected) = (String::new(), String::new());
        for (kind, path) in steps {
            let list: String = path.iter().map(|index| format!(", {}", indexes[*index])).collect();
            let mut next: Vec<usize> =
                elements.iter().filter_map(|key| key.strip_prefix(&path[..])?.first().copied()).collect();
            next.dedup();
            match kind {
                0..5 if !path.is_empty() => {
                    program += &format!("varset( \"a\"{list}, 1 )\n");
                    elements.insert(path);
                }
                5 | 6 if !path.is_empty() => {
                    let before = elements.len();
                    if !elements.remove(&path) {
                        elements.retain(|key| !key.starts_with(&path));
                    }
                    program += &format!("print( vardelete( \"a\"{list} ), \";\" )\n");
                    expected += &format!("{};", before - elements.len());
                }
                _ => {
                    program += &format!("print( varcount( \"a\"{list} ), varkeys( \"a\", \"k\"{list} ) )\n");
                    program += "print( varget( \"k\", 0 ), \";\" )\n";
                    let first = next.first().map_or("0", |index| indexes[*index].trim_matches('"'));
                    expected += &format!("{0}{0}{first};", next.len());
                }
            }
        }
        account.write("ms2/p.ms2", &program);
        assert_eq!(account.get("p").text(), expected, "{program}");
    });
}

#[test]
fn appending_to_an_element_changes_no_other_copy() {
    let program = r#"
        varset( "a", 1, repeat( "x", 300 ) ) + varset( "a", 1, 2, varget( "a", 1 ) )
        kept = varget( "a", 1 )
        while (i = i + 1) <= 50
            varset( "a", 1, varget( "a", 1 ) + "y" )
            varset( "a", 1, 2, varget( "a", 1, 2 ) + "z" + i )
            varset( "a", 3, varget( "a", 1 ) + varget( "a", 3 ) )
        endwhile
        print( len( kept ), " ", len( varget( "a", 1 ) ), " ", len( varget( "a", 1, 2 ) ), " ", len( varget( "a", 3 ) ) )"#;
    assert_eq!(Site::new("").run(program).text(), "300 350 441 16276");
}

/// A random program of numeric loops and recursion. `PLAIN` marks where a call would keep the compiler from using its
/// numeric form.
fn numeric_program(random: &mut fastrand::Rng) -> String {
    fn value(random: &mut fastrand::Rng, depth: usize) -> String {
        let leaves = ["a", "b", "c", "n", "m", "i0", "i1", "never", "0", "1", "2", "7", "0.5", "-3"];
        if depth == 0 || random.u8(..4) == 0 {
            return random.choice(leaves).unwrap().into();
        }
        let (x, y) = (value(random, depth - 1), value(random, depth - 1));
        match random.u8(..16) {
            12 => format!("one( {x} )"),
            13 => format!("two( {x}, {y} )"),
            14 => {
                format!("{}( {x}, {y} % 9 )", random.choice(["andbits", "xorbits", "shiftleft", "shiftright"]).unwrap())
            }
            15 => format!("({x} * {y} - ({x} % 2 == 1))"),
            0 => format!("varget( \"t\", {x} % 40 )"),
            1 => format!("varget( \"t\", {x} % 5, {y} % 3 )"),
            2 => format!("{}( {x} )", random.choice(["abs", "floor", "sign", "sin"]).unwrap()),
            3 => format!("{}( {x}, {y} )", random.choice(["min", "max", "hypot"]).unwrap()),
            4 => format!("({x} {} ({y} + 10007))", random.choice(["/", "//", "%"]).unwrap()),
            5 => format!("({x} + {y} + a)"),
            6 => format!("({x} * {y} + b)"),
            _ => format!("({x} {} {y})", random.choice(["+", "+", "-", "*", "<", "<=", "==", "and", "or"]).unwrap()),
        }
    }
    fn block(random: &mut fastrand::Rng, depth: usize) -> String {
        let statement = |_| {
            let (x, y, i) = (value(random, 2), value(random, 2), format!("i{depth}"));
            match random.u8(..14) {
                10 => format!("if {x} % 23 == 5\nprint( varget( \"n\" ), \",\" )\nendif\n"),
                11 => format!("varset( \"t\", i0, varget( \"t\", i0 ) + {x} % 9 )\n"),
                12 => format!("varset( \"t\", i0, i1, {x} % 99 )\n"),
                13 if depth == 2 => format!(
                    "if {x} == 3\nvarset( \"t\", i0, {}\nendif\n",
                    random.choice(["\"4\" )", "1, log( -1 ) )"]).unwrap()
                ),
                0 | 1 if depth < 2 => {
                    format!("{i} = 0\nwhile ({i} = {i} + 1) <= 25\nPLAIN\n{}endwhile\n", block(random, depth + 1))
                }
                2 if depth < 2 => {
                    format!("{i} = 0\nloop\nPLAIN\n{}until ({i} = {i} + 1) > 20\n", block(random, depth + 1))
                }
                3 => format!("if {x}\nc = {y} % 1000\nelif i1 == 24\nlate = 0\nendif\n"),
                4 if depth > 0 => format!("if {x} == 7\n{}\nendif\n", random.choice(["break", "continue"]).unwrap()),
                5 => format!("varset( \"t\", {x} % 40, {y} % 1000 )\n"),
                6 => format!("varset( \"t\", {x} % 5, i0 % 3, {y} % 1000 )\n"),
                _ => format!("{} = {x} % 1000\n", random.choice(["a", "b", "c"]).unwrap()),
            }
        };
        (0..4).map(statement).collect()
    }
    let start = random.choice(["", "a = b = c = 1", "a = b = c = 2\nvarset( \"t\", 7, \"5\" )", "c = \"3\""]).unwrap();
    let (body, x, y, z) = (block(random, 0), value(random, 2), value(random, 1), value(random, 1));
    let unset = random.choice(["varexists( \"late\" ), varexists( \"n\" )", "late, n"]).unwrap();
    format!(
        "{start}\n{body}print( f( 9, 2 ), \" \", g( {} ), \" \" )\n\
         print( a, \" \", b, \" \", c, \" \", {unset}, varcount( \"t\" ) )\n\
         while (k = k + 1) < 40\nprint( \" \", varget( \"t\", k ), \" \", varget( \"t\", k // 3 - 4, k % 3 ) )\nendwhile\n\
         define f( n, m )\nPLAIN\nif n < 2\nreturn {x}\nendif\nreturn ({y} + f( n - 1, n ) * 2 - f( n - 2, m + 1 )) % 1000\n\
         define one( n )\nPLAIN\nif n % 50 == 7\nprint( n, m )\nendif\nreturn n % 7 + two( m, n )\n\
         define two( m, b )\nPLAIN\nc = (c + 1) % 5\nreturn m - b * n\n\
         define g( n )\nPLAIN\nif n\nreturn (n + {z} + g( n - 1 )) % 1000\nendif\n",
        random.usize(..400)
    )
}

#[test]
fn numeric_loops_and_recursion_agree_with_plain_ones() {
    let site = Site::new("");
    let (account, mut random, mut successes) = (site.account(""), fastrand::Rng::with_seed(1998), 0);
    for _ in 0..300 {
        let program = numeric_program(&mut random);
        let [fast, plain] = ["", "len( 1 )"].map(|obstacle| {
            account.write("ms2/p.ms2", program.replace("PLAIN", obstacle));
            let reply = account.get("p");
            (reply.status, text(&reply.body).replace("len( 1 )", ""))
        });
        assert_eq!(fast, plain, "{program}");
        successes += usize::from(fast.0 == 200);
    }
    assert!(successes > 200, "{successes}");
}

#[test]
fn the_ops_for_strings_and_elements_agree_with_the_functions() {
    // A size in a string, or an array's name in a variable, leaves the work to the function itself.
    let program = r#"name = "a"
        while (i = i + 1) <= 3000
            text = left( repeat( nth( "ab cde é 1 -2 0", i % 6 + 1 ), i % 7 ) + i, i % 23 )
            from = i % 19 / 2 - 1
            size = i % 17 - 1
            row = left( text, SIZE( size ) )
            column = mid( text, SIZE( from ), SIZE( size ) )
            varset( ARRAY, row, column, varget( ARRAY, row, column ) + 1 )
            varset( ARRAY, row, varget( ARRAY, row ) + 1 )
            varset( ARRAY, column, i % 3, text )
            if i % 11 == 0
                vardelete( ARRAY, column )
            endif
            print( row, "|", column, "|", right( text, SIZE( from ) ), "|", varget( ARRAY, row, i % 3 ), "|" )
            print( varget( ARRAY, row, column ), "|", varget( ARRAY, row ), "|", varcount( ARRAY ), "\n" )
        endwhile"#;
    let site = Site::new("");
    let [ops, functions] = [("", "\"a\""), ("str", "name")]
        .map(|(size, array)| site.run(&program.replace("SIZE", size).replace("ARRAY", array)).text());
    assert_eq!(ops.lines().count(), 3000);
    ops.lines().zip(functions.lines()).for_each(|(by_op, by_function)| assert_eq!(by_op, by_function));
}

#[test]
fn deep_recursion_with_any_number_of_parameters_agrees_with_plain_calls() {
    let site = Site::new("");
    for count in 0..9 {
        let names: Vec<_> = (0..count).map(|index| format!(", p{index}")).collect();
        let (parameters, mut turned) = (names.concat(), names.clone());
        turned.reverse();
        let (arguments, sum) = (turned.concat().replace(", p1", ", p1 + n"), parameters.replace(',', " + 3 *"));
        let program = format!(
            "while (round = round + 1) <= 12\nprint( f( round * 700 ), \" \" )\nendwhile\n\
             define f( n{parameters} )\nPLAIN\nif n\nreturn (n * 2 + f( n - 1{arguments} ){sum}) % 9973\nendif"
        );
        let [fast, plain] = ["", "len( 1 )"].map(|obstacle| site.run(&program.replace("PLAIN", obstacle)).text());
        assert_eq!(fast, plain, "{program}");
    }
}
