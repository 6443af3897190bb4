use super::translate::{Alphabet, translate};
use super::*;
use crate::limits::Clock;
use crate::site::Site;

fn random_pattern(random: &mut fastrand::Rng, depth: usize) -> String {
    const ATOMS: [&str; 14] = ["a", "b", "ab", "abc", "c", ".", "é", "[ab]", "[^a]", r"\w", r"\b", r"\B", "^", "$"];
    let mut pattern = String::new();
    for _ in 0..random.usize(1..4) {
        let atom = match random.usize(..4) {
            0 if depth > 0 => {
                let kind = ["", "", "?:", "?i:", "?m:", "?-s:", "?U:"][random.usize(..7)];
                format!("({kind}{})", random_pattern(random, depth - 1))
            }
            _ => ATOMS[random.usize(..ATOMS.len())].into(),
        };
        let repeat = if atom == "^" { "" } else { ["", "", "", "*", "+", "?", "*?", "{2}"][random.usize(..8)] };
        pattern += &(atom + repeat);
    }
    if random.usize(..3) == 0 { format!("{pattern}|{}", random_pattern(random, depth)) } else { pattern }
}

#[test]
fn every_engine_finds_what_the_regex_crate_finds() {
    let share = Site::standalone("unused".into()).account_at("a", "unused".into()).share.clone();
    let (budget, mut random) = (Budget::new(&share, 0).unwrap(), fastrand::Rng::with_seed(7));
    for _ in 0..std::env::var("PATTERNS").map_or(150, |count| count.parse().unwrap()) {
        let source = random_pattern(&mut random, 2);
        let translated = translate(&source, Alphabet::Unicode).unwrap().pattern;
        let reference = regex::bytes::RegexBuilder::new(&translated).dot_matches_new_line(true).build().unwrap();
        let meter = &mut Meter { fuel: &mut Fuel::for_heavy_step(&Clock::new(share.clone())), budget: &budget };
        let mut searcher = Searcher::new(source.as_bytes(), meter).unwrap();
        for length in [0, 1, 5, 9, 70, 300, 700] {
            let letters = &['a', 'b', 'c', '\n', 'A', ' ', 'é', 'É'][..random.usize(1..=8)];
            let text: String = (0..length).map(|_| letters[random.usize(..letters.len())]).collect();
            let ranges = |found: regex::bytes::Captures| -> Vec<_> {
                found.iter().map(|group| group.map_or(0..0, |group| group.range())).collect()
            };
            let expected: Vec<_> = reference.captures_iter(text.as_bytes()).map(ranges).collect();
            let case = format!("{source} on {text:?}");
            assert_eq!(searcher.is_match(text.as_bytes(), meter).unwrap(), !expected.is_empty(), "{case}");
            assert_eq!(searcher.find_groups(text.as_bytes(), meter).unwrap(), !expected.is_empty(), "{case}");
            assert_eq!(searcher.ranges, expected.first().map_or(&[][..], |groups| &groups[1..]), "{case}");
            let mut found = Vec::new();
            let collect = |groups: &[Range<usize>], _: &mut Fuel| {
                found.push(groups.to_vec());
                Ok(true)
            };
            searcher.each_match(text.as_bytes(), true, meter, collect).unwrap();
            let whole_characters = expected.iter().filter(|groups| text.is_char_boundary(groups[0].start));
            assert_eq!(
                found,
                Vec::from_iter(whole_characters.map(|groups| &groups[..groups.len().min(NAMED_GROUPS)])),
                "{case}"
            );
        }
    }
}

#[test]
fn what_is_not_supported_is_named() {
    for (source, name) in [
        ("a(?=b)", "look-ahead"),
        ("(?!b)", "look-ahead"),
        ("(?<!a)b", "look-behind"),
        ("(?>a)", "atomic"),
        ("(?#why)a", "comment"),
        ("(a)(?(1)b)", "condition"),
        ("a(?R)?", "recursion"),
        ("(?P<n>a)(?P=n)", "back-reference"),
        (r"(?<n>a)\k<n>", "back-reference"),
        ("(?ix) a", "(?x)"),
        ("(?é)", "`(?`"),
        ("(?", "`(?`"),
        ("(?<é>a)", "a name"),
        ("(?i)*", "nothing before it"),
        ("(?:a", "no `)`"),
        (r"\p{L}+", "property"),
        (r"[\p{L} ]", "property"),
        (r"[\x00-\x1f]", "inside brackets"),
        (r"\Qa.b\E", r"\Q"),
        (&format!("(?i){}", r"[\S]".repeat(16)), "too large"),
    ] {
        let flaw = translate(source, Alphabet::Unicode).err().unwrap_or_default();
        assert!(flaw.contains(name), "{source}: {flaw}");
    }
}
