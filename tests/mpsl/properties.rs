//! Seeded random programs, against a served site.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{Reply, Site, text};
use crate::{account, request};

fn check<S: Strategy>(settings: &str, cases: u32, strategy: S, test: impl Fn(S::Value, &dyn Fn(&str) -> Reply)) {
    let site = Site::new(settings);
    let account = account(&site, "");
    let run = |program: &str| {
        account.write("mpsl/p.mpsl", program);
        request(&account, "").send()
    };
    let config = Config { cases, rng_seed: RngSeed::Fixed(11), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        test(value, &run);
        Ok(())
    });
    outcome.unwrap();
}

fn assert_survived(reply: &Reply) {
    assert!([200, 500, 504].contains(&reply.status) && !text(&reply.body).contains("ms2 itself"), "{reply:?}");
}

#[test]
fn no_source_breaks_the_compiler() {
    let words = "a f _ 1 .5 0x 'x' \"\\ é ( ) [ ] { } ; ; , . .. : => -> = += ++ - ! & && ~ eq /* sub local if else \
                 while for foreach break return NULL global ~= ||=";
    let tokens = prop::collection::vec(prop::sample::select(words.split(' ').collect::<Vec<_>>()), 1..12);
    check("[limits]\nrun_seconds = 0.05", 400, tokens, |tokens, run| assert_survived(&run(&tokens.join(" "))));
}

#[test]
fn no_arguments_break_a_function() {
    let values = "NULL|0|-1|2|1e300|-1e300|0/0|1.5|''|'é%5s[%'|'/(é*)\\1$/g'|'w+'|[]|[1,[NULL],'é']|{}|{k:uc}|ring|uc\
                  |sub(a){a;}|STDIN|STDOUT|open('f','w+')|semaphore(9)";
    let value = prop::sample::select(values.split('|').map(String::from).collect::<Vec<_>>());
    let settings = "[limits]\nmemory_mb = 8\nhandles = 1000";
    check(settings, 60, prop::collection::vec(value, 0..5), |arguments, run| {
        let program = format!(
            "ring = [ 1 ]; push(ring, ring);
            foreach (name, keys(MPSL.CORE)) if (!regex(name, '/^(sleep|close|pclose|cgi_(status|redirect))$/'))
                eval(sub {{ MPSL.CORE[name]({}); }});
            ERROR = NULL;",
            arguments.join(", ")
        );
        assert_eq!(run(&program).status, 200, "{program}");
    });
}

/// The expected match is found by trying every stretch of the subject against the `regex` crate.
#[test]
fn matches_are_the_leftmost_and_longest() {
    let pattern = r"(([ab.]|\[\^a\]|\(ab?\|b+\))([*+?]|\{1,2\})?){1,4}(\|[ab]{1,3})?";
    check("", 150, (pattern, "[abé]{0,7}"), |(pattern, subject), run| {
        let whole = regex::Regex::new(&format!("^(?:{pattern})$")).unwrap();
        let edges = || (0..=subject.len()).filter(|at| subject.is_char_boundary(*at));
        let spans = edges().flat_map(|start| edges().rev().filter(move |end| *end >= start).map(move |end| start..end));
        let expected = spans.map(|span| &subject[span]).find(|part| whole.is_match(part)).unwrap_or("[NULL]");
        // A reference to an empty group changes nothing but the engine that is used.
        let program =
            format!(r"print(regex('{subject}', '/{pattern}/'), ' ', regex('{subject}', '/()({pattern})\1/'));");
        assert_eq!(run(&program).text(), format!("{expected} {expected}"), "{program}");
    });
}

/// Locals are registers and globals are not, and an anonymous sub finds its caller's locals by name.
#[test]
fn an_expression_means_the_same_wherever_its_variables_live() {
    let leaf = prop::sample::select(vec!["a", "b", "c[0]", "c[b]", "2", "NULL", "'x'", "a++", "--b", "c[1]++"]);
    let expression = leaf.prop_map(String::from).prop_recursive(4, 24, 2, |inner| {
        let operator = prop::sample::select("+ - * / ~ < >= == eq && || | <<".split(' ').collect::<Vec<_>>());
        let form = prop::sample::select(vec![
            "(a = #)",
            "(b += #)",
            "(c[a & 7] = #)",
            "!(#)",
            "-(#)",
            "same(#)",
            "(#)->same()",
        ]);
        prop_oneof![
            (inner.clone(), operator, inner.clone())
                .prop_map(|(left, operator, right)| format!("{left} {operator} {right}")),
            (form, inner).prop_map(|(form, inner)| form.replace('#', &inner)),
        ]
    });
    check("", 300, expression, |expression, run| {
        let body =
            format!("a = {expression}; if ({expression}) print('T'); print(a, b, size(c), c[0], c[1], \"\\n\");");
        let start = "a = 1; b = 0; c = [ 5, 6 ];";
        let program = format!(
            "sub same(v) {{ v; }} {start} {body} local a, b, c; {start} {body} {start} f = sub {{ {body} }}; f();"
        );
        let page = run(&program).text();
        let lines: Vec<_> = page.lines().collect();
        assert_eq!(lines, [lines[0]; 3], "{program}");
    });
}

/// Keys that count up are stored apart from the rest, which must never show.
#[test]
fn a_hash_behaves_like_a_map() {
    let step = (0..4_usize, -2..6_i32, 1..4_i32);
    check("", 200, prop::collection::vec(step, 1..12), |steps, run| {
        let (mut model, mut program) = (std::collections::BTreeMap::new(), String::from("h = {};"));
        for (value, (action, from, count)) in steps.into_iter().enumerate() {
            for number in from..from + count {
                let key = if action == 3 { format!("k{number}") } else { number.to_string() };
                if action == 0 {
                    program += &format!("hdel(h, '' ~ '{key}');");
                    model.remove(&key);
                } else {
                    program += &format!("h['{key}'] = [ {value} ];");
                    model.insert(key, value);
                }
            }
        }
        program += "h = clone(h); foreach (key, sort(keys(h))) print(key, '=', h[key][0], ' '); print(hsize(h));";
        let pairs: String = model.iter().map(|(key, value)| format!("{key}={value} ")).collect();
        assert_eq!(run(&program).text(), format!("{pairs}{}", model.len()), "{program}");
    });
}
