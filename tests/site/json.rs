//! JSON.

use proptest::prelude::*;
use proptest::test_runner::{Config, TestRunner};
use serde_json::{Value, json};

use crate::support::*;

const ECHO: &str = "jsondecode( requestbody(), \"d\" )\nprint( jsonencode( \"d\" ) )";

fn post(account: &Account, json: &str) -> String {
    account.request("p").post("application/json", json).send().text()
}

#[test]
fn a_round_trip_changes_nothing() {
    for settings in ["", "array_base = 1"] {
        let site = Site::new(settings);
        let account = site.account(ECHO);
        for sent in [
            r#"{"z":true,"m":false,"a":null,"10":[],"2":{},"":""}"#,
            r#"[null,1,null,null,[null],[[]],{"k":null},null]"#,
            r#"{"1":"b","0":"a"}"#,
            r#"{"0":{"0":[0,"0",false]},"1":1}"#,
            "[9007199254740993,-9223372036854775807,18446744073709551615,0.1,-2.5e-7]",
            "{}",
            "[]",
            "true",
            "null",
            "\"é\"",
            "12",
            &format!("{}{}", "[".repeat(127), "]".repeat(127)),
        ] {
            assert_eq!(post(&account, sent), sent);
        }
        assert_eq!(post(&account, r#"{"a":{"x":1},"b":2,"a":[true]}"#), r#"{"a":[true],"b":2}"#);
    }
}

#[test]
fn any_document_survives() {
    let site = Site::new("");
    let account = site.account(ECHO);
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        (0..3).prop_map(Value::from),
        ".{0,20}".prop_map(Value::from),
    ];
    let document = leaf.prop_recursive(5, 60, 6, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
            prop::collection::vec(("[-012a]{0,2}", inner), 0..6).prop_map(Value::from_iter),
        ]
    });
    let outcome = TestRunner::new(Config { failure_persistence: None, ..Config::default() }).run(&document, |sent| {
        prop_assert_eq!(serde_json::from_str::<Value>(&post(&account, &sent.to_string())).unwrap(), sent);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn changes_to_a_decoded_array_show() {
    let site = Site::new("");
    let sent = r#"{"on":true,"due":null,"row":[5,6,7],"sub":{"k":1}}"#;
    for (change, old, new) in [
        (r#"varset( "d", "on", 0 )"#, "true", "false"),
        (r#"varset( "d", "on", 2 )"#, "true", "2"),
        (r#"jsonset( "d", "on", 1 )"#, "true", "1"),
        (r#"varset( "d", "due", 0 )"#, "null", "0"),
        (r#"varset( "d", "due", "in", 3 )"#, "null", r#"{"in":3}"#),
        (r#"varset( "d", "a", 1 )"#, "}}", r#"},"a":1}"#),
        (r#"varset( "d", "row", 4, 9 )"#, "7]", "7,null,9]"),
        (r#"varset( "d", "row", "x", 9 )"#, "[5,6,7]", r#"{"0":5,"1":6,"2":7,"x":9}"#),
        (r#"vardelete( "d", "row", 1 )"#, "6", "null"),
        (r#"vardelete( "d", "row", 2 )"#, ",7", ""),
        (r#"vardelete( "d", "due" )"#, r#""due":null,"#, ""),
        (r#"vardelete( "d", "row" )"#, r#""row":[5,6,7],"#, ""),
        (r#"vardelete( "d", "sub", "k" )"#, r#""k":1"#, ""),
        (r#"vardelete( "d" )"#, sent, "[]"),
        (r#"split( "x", ",", "d" )"#, sent, r#"["x"]"#),
        (r#"jsonset( "d", "row", "null" )"#, "[5,6,7]", "null"),
        (r#"jsonset( "d", "on", "[{}]" )"#, "true", "[{}]"),
        (r#"jsonset( "d", "row", "tea" )"#, "", ""),
        (r#"jsonset( "d", "{}" )"#, sent, "{}"),
        ("varset( \"d\", \"due\", 1, 2, 3 )\njsonset( \"d\", \"due\", 1, \"[]\" )", "null", r#"{"1":[]}"#),
    ] {
        let account = site.account(ECHO.replace('\n', &format!("\n{change}\n")));
        assert_eq!(post(&account, sent), sent.replacen(old, new, 1), "{change}");
        assert_eq!(account.log().contains("\"tea\" is not JSON"), change.contains("tea"));
    }
    let reader = site.account(
        "jsondecode( requestbody(), \"d\" )\nprint( varget( \"d\", \"on\" ), varexists( \"d\", \"due\" ), varcount( \"d\" ) )",
    );
    assert_eq!(post(&reader, sent), "103");
    let built = "varset( \"r\", 0, \"old\", 1 )\nvarset( \"r\", 1, 2 )\njsonset( \"r\", 0, \"false\" )\nprint( jsonencode( \"r\" ) )";
    assert_eq!(site.run(built).text(), "[false,2]");
}

#[test]
fn a_long_list_is_built_in_linear_time_and_within_its_memory() {
    let site = Site::new("[limits]\nrun_seconds = 60");
    let rows = site.run(
        "while i < 10000\nvarset( \"r\", i, \"at\", \"x\", i )\njsonset( \"r\", i, \"tags\", \"[]\" )\ni = i + 1\nendwhile\n\
         print( jsonencode( \"r\" ) )",
    );
    assert_eq!(serde_json::from_str::<Value>(&rows.text()).unwrap()[9_999], json!({"at": {"x": 9_999}, "tags": []}));

    let small = Site::new("[limits]\nmemory_mb = 2\nrun_seconds = 60");
    for program in [
        "while 1\njsonset( \"r\", i = i + 1, \"null\" )\nendwhile",
        "jsonset( \"r\", \"[]\" )\nvarset( \"r\", 99999999999, 1 )\njsonencode( \"r\" )",
    ] {
        assert_has(&small.run(program).expect(500), "out of memory");
    }
}

#[test]
fn an_error_keeps_the_cors_headers_and_comes_as_json_when_asked() {
    let site = Site::new("");
    let failing = "header( \"Access-Control-Allow-Origin\", \"https://app.test\" )\nheader( \"Vary\", \"Origin\" )\n\
                   header( \"Cache-Control\", \"max-age=99\" )\nprint( 1 / 0 )";
    let (plain, api) = (site.account(failing), site.account(format!("mimetype( \"application/json\" )\n{failing}")));
    for (account, accept, is_json) in [
        (&plain, "application/json, text/plain, */*", true),
        (&plain, "text/html;q=0.5, application/problem+json", true),
        (&plain, "application/json;q=0", false),
        (&plain, "*/*", false),
        (&api, "*/*", true),
        (&api, "text/html,*/*;q=0.8", false),
    ] {
        let reply = account.request("p").header("Accept", accept).send();
        let kept = ["access-control-allow-origin", "vary", "cache-control"].map(|name| reply.header(name).unwrap());
        assert_eq!(kept, ["https://app.test", "Origin", "no-store"]);
        assert_eq!(reply.header("content-type").unwrap().starts_with("application/json"), is_json, "{accept}");
        if is_json {
            let error: Value = serde_json::from_str(&reply.expect(500)).unwrap();
            assert_eq!((&error["status"], &error["error"]), (&json!(500), &json!("The program failed")));
            assert_has(error["detail"].as_str().unwrap(), "division by zero");
        }
    }
    plain.write("www/404.html", "<p>Gone");
    for request in [
        plain.request("absent").header("Accept", "application/json"),
        plain.request("absent").post("application/json", "{}"),
    ] {
        assert_eq!(serde_json::from_str::<Value>(&request.send().expect(404)).unwrap()["status"], 404);
    }
}

#[test]
fn megabytes_make_the_round_trip_within_the_default_memory() {
    let site = Site::new("");
    let account = site.account(ECHO);
    let rows: Vec<_> = (0..50_000).map(|id| format!(r#"{{"id":{id},"n":"x{id}","ok":true,"t":[]}}"#)).collect();
    for sent in [format!("[{}]", rows.join(",")), format!(r#"{{"file":"{}"}}"#, r"é€QUJ\n".repeat(800_000))] {
        assert!(post(&account, &sent) == sent);
    }
}

#[test]
fn half_a_character_is_replaced_and_a_refusal_has_a_reason() {
    let site = Site::new("");
    let account = site.account(format!("jsondecode( \"x\", \"d\" )\n{ECHO}\nprint( jsonerror() )"));
    for (sent, shown) in [
        (r#"["a\ud83d","\ude00\ud83d\ud83d\ude00é"]"#, "[\"a\u{FFFD}\",\"\u{FFFD}\u{FFFD}😀é\"]0"),
        (r#"["\\ud83d","\néé\n"]"#, r#"["\\ud83d","\néé\n"]0"#),
        ("[1,\n]", "[]trailing comma at line 2 column 1"),
        ("\"\\", "[]EOF while parsing a string at line 1 column 2"),
    ] {
        assert_eq!(post(&account, sent), shown);
    }
}
