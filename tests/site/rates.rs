//! Importing exchange rates.

use crate::support::*;

fn import(site: &Site, file: &str) -> std::process::Output {
    write(&site.path("new"), file);
    site.command(&["rates", "import", "site/new"])
}

#[test]
fn rates_are_read_as_spreadsheets_write_them() {
    let site = Site::new("");
    let account = site.account(r#"print( currency( 1, "EUR", "USD" ), " ", currency( 1, "EUR", "IDR" ) )"#);
    for file in [
        "date,usd,idr\n2019-03-14,1.125,16250\n",
        "Date,USD,IDR\n3/14/2019,$1.125,\"16,250\"\n3/1/2019,9,9\n",
        "Date,USD,IDR\n\"Thursday, March 14, 2019\",1.125 USD,\"16,250.00\"\n",
        "Date;USD;IDR\n14.03.19;1,125;16.250\n",
        "Date;USD;IDR\n14/03/2019 16:00;1,1250;16\u{202f}250,00\n",
        "Date\tUSD\tIDR\n14-Mar-19\t1.125\t16’250\n",
        "“Date”,“USD”,\u{a0}IDR\n14\u{a0}March\u{a0}2019,“1,125”,1.625E+04\n\u{1a}",
        "Date,USD,IDR\n20190314,1.125,16250",
        "Date,EUR,USD,IDR\n2019-03-14,2,2.25,32500\n",
        "{“Date”: “2019-03-14T15:00:00Z”, “Base”: “eur”, “amount”: 10, “Rates”: {“usd”: 11.25, “idr”: “162,500”}}",
    ] {
        assert_has(&stdout(import(&site, file)), "dated 2019-03-14");
        assert_eq!(account.get("p").text(), "1.125 16250", "{file}");
    }
    assert_has(&stdout(import(&site, "Date,USD\n12/31/99,1\n1/4/00,2\n")), "dated 2000-01-04");
}

#[test]
fn what_an_import_chooses_or_leaves_out_is_named() {
    let said = stdout(import(&Site::unserved(""), "Date;100 JPY;ISK;KRW;USD\n2019-03-14;0,8;n/a;1.285;1,1"));
    assert_has(&said, "lack of a rate on that day: `ISK`");
    for remark in ["no currency's code: `100 JPY`", "`1.285` for KRW", "taken as 1285", "`1,1` for USD is not cut off"]
    {
        assert_has(&said, remark);
    }
}

#[test]
fn a_doubtful_file_is_refused_with_the_cause() {
    let site = Site::unserved("");
    for (file, cause) in [
        ("Date,USD\n03/04/2019,1.1\n", "`03/04/2019`, the latest could be 2019-03-04 or 2019-04-03"),
        ("Date,USD\n14/03/19,1.1\n", "could be 2014-03-19 or 2019-03-14"),
        ("Date,USD\n14/03/2019,1.1\n03/15/2019,1.2\n", "order of day and month"),
        ("Date,USD\n43538,1.1\n", "`43538` is not a date"),
        ("Date,USD,usd\n2019-03-14,1.1,1.2\n", "two different rates"),
        ("Date,USD\n2019-03-14,1.1 GBP\n", "`1.1 GBP`"),
        ("Date;USD\n2019-03-14;1,2,3\n", "`1,2,3`"),
        ("Date, USD, JPY, \n14 March 2019, 1.125, 126.0", "cut off"),
        ("Date,USD,JPY\n2019-03-14,1.125,12", "cut off"),
        ("Date,USD,JPY\n2019-03-14,1.125,126.", "cut off"),
        ("Date,USD,JPY\n2019-03-14,1.125,\"126", "cut off"),
        ("Date,USD\n", "no rates"),
    ] {
        assert_has(&complaint(import(&site, file)), cause);
    }
    assert!(!site.path("state/rates.json").exists());
}
