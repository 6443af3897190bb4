//! The public scripts and their settings, as the forms show them. `docs/public-scripts.md` is their manual.

use std::ops::RangeInclusive;

use Kind::{Addresses, Currency, Figure, File, Folder, Index, Lines, Link, Number, OneOf, Text};

pub struct Script {
    pub name: &'static str,
    pub title: &'static str,
    pub about: &'static str,
    /// Whether it does nothing until its file exists.
    pub has_switch: bool,
    pub fields: &'static [Field],
}

pub struct Field {
    pub key: &'static str,
    pub label: &'static str,
    pub kind: Kind,
    /// What the script takes if the file does not say.
    pub default: &'static str,
}

pub enum Kind {
    Text,
    /// A folder in the home, which is made if it is missing.
    Folder,
    /// A file in the home, which must be there.
    File,
    /// Where the search index's marker is, or is to be.
    Index,
    /// An address that a visitor's browser will follow.
    Link,
    Currency,
    Number(RangeInclusive<u64>),
    /// A number that may have a fraction, or commas for its thousands.
    Figure(RangeInclusive<f64>),
    /// Values, each with its label.
    OneOf(&'static [(&'static str, &'static str)]),
    /// The key is repeated, this many times.
    Lines(RangeInclusive<usize>),
    /// The key is repeated, at least once.
    Addresses,
}

impl Field {
    pub fn is_repeated(&self) -> bool {
        matches!(self.kind, Lines(_) | Addresses)
    }

    pub fn is_required(&self) -> bool {
        matches!(&self.kind, Lines(counts) if *counts.start() > 0) || matches!(self.kind, Addresses)
    }
}

impl Script {
    pub fn file(&self) -> String {
        format!("{}.conf", self.name)
    }

    /// Where the settings wait while the script is switched off.
    pub fn file_when_off(&self) -> String {
        format!("{}.conf.off", self.name)
    }

    pub fn folder_field(&self) -> Option<&Field> {
        self.fields.iter().find(|field| matches!(field.kind, Folder))
    }

    pub fn is_program(&self) -> bool {
        self.name != SHARED
    }
}

/// Stands for `public.conf`.
const SHARED: &str = "public";
const YES_OR_NO: Kind = OneOf(&[("no", "No"), ("yes", "Yes")]);
const PER_HOUR: Field =
    field("per hour", "Messages an hour from one address; 0 for no limit", Number(0..=100_000), "25");

const fn field(key: &'static str, label: &'static str, kind: Kind, default: &'static str) -> Field {
    Field { key, label, kind, default }
}

const fn title(default: &'static str) -> Field {
    field("title", "Title", Text, default)
}

pub static SCRIPTS: [Script; 10] = [
    Script {
        name: "guestbook",
        title: "Guestbook",
        about: "Visitors leave their name and a message.",
        has_switch: true,
        fields: &[
            title("Guestbook"),
            field("approve", "Hold new entries until I approve them", YES_OR_NO, "no"),
            field("per page", "Entries on a page", Number(1..=1_000), "20"),
            PER_HOUR,
            field("max kb", "The book is full at this many KiB", Number(1..=8_000), "2000"),
        ],
    },
    Script {
        name: "blog",
        title: "Blog",
        about: "Each Markdown file in a folder is a post. There is an archive and a feed.",
        has_switch: true,
        fields: &[
            title("Blog"),
            field("about", "A line under the title", Text, ""),
            field("author", "Author, for the feed", Text, ""),
            field("folder", "The folder of posts", Folder, "blog"),
            field("per page", "Posts on a page", Number(1..=1_000), "10"),
        ],
    },
    Script {
        name: "gallery",
        title: "Gallery",
        about: "Shows a folder of photos, with thumbnails.",
        has_switch: true,
        fields: &[
            title("Photos"),
            field("folder", "The folder of photos", Folder, "photos"),
            field("order", "Order", OneOf(&[("name", "By name"), ("newest", "Newest first")]), "name"),
            field("per page", "Photos on a page", Number(1..=500), "60"),
            field("thumbnail size", "Size of a thumbnail, in pixels", Number(16..=1_000), "320"),
            field("photo size", "Size of a photo, in pixels", Number(16..=4_000), "1200"),
            field("originals", "Offer the original files, which may say where a photo was taken", YES_OR_NO, "no"),
        ],
    },
    Script {
        name: "formmail",
        title: "Form mail",
        about: "Mails you a contact form, or any form of your own.",
        has_switch: true,
        fields: &[
            field("to", "Send to these addresses, one a line", Addresses, ""),
            field("subject", "Subject", Text, "A message from your site"),
            title("Send a message"),
            field("thanks", "The address of a page to show afterwards", Link, ""),
            PER_HOUR,
        ],
    },
    Script {
        name: "poll",
        title: "Poll",
        about: "One question, and a chart of the votes.",
        has_switch: true,
        fields: &[
            field("question", "Question; a new one starts a new tally", Text, "Poll"),
            field("choice", "Answers, one a line", Lines(2..=25), ""),
        ],
    },
    Script {
        name: "counter",
        title: "Counter",
        about: "Counts the visits to a page, as text or as an odometer.",
        has_switch: true,
        fields: &[
            field("start", "Start at", Number(0..=1_000_000_000_000), "0"),
            field("digits", "Digits on the odometer", Number(1..=20), "6"),
            field("page", "Names of separate counters, one a line", Lines(0..=200), ""),
        ],
    },
    Script {
        name: "search",
        title: "Search",
        about: "Finds words in your pages.",
        has_switch: false,
        fields: &[
            title("Search"),
            field("max", "Results at most", Number(1..=1_000), "50"),
            field("index", "The index's file", Index, "site.index"),
        ],
    },
    Script {
        name: "loan",
        title: "Loan calculator",
        about: "Works out the payments on a loan.",
        has_switch: false,
        fields: &[
            title("Loan calculator"),
            field("amount", "Amount shown at first", Figure(0.01..=1e12), "250,000"),
            field("rate", "Interest shown at first, in percent", Figure(0.0..=100.0), "5.5"),
            field("years", "Years shown at first", Figure(0.1..=100.0), "25"),
        ],
    },
    Script {
        name: "convert",
        title: "Currency converter",
        about: "Converts an amount at this site's rates.",
        has_switch: false,
        fields: &[
            title("Currency converter"),
            field("amount", "Amount shown at first", Figure(0.0..=1e15), "100"),
            field("from", "From this currency", Currency, "USD"),
            field("to", "To this currency", Currency, "EUR"),
        ],
    },
    Script {
        name: SHARED,
        title: "For all scripts",
        about: "Give them the look of your site, or keep some visitors out.",
        has_switch: false,
        fields: &[
            field("stylesheet", "The address of a stylesheet", Link, ""),
            field("header", "A file that replaces the top of each page", File, ""),
            field("footer", "A file that replaces the bottom", File, ""),
            field("access", "A file of accept and reject lines", File, "access.conf"),
        ],
    },
];

pub fn find(name: &str) -> Option<&'static Script> {
    SCRIPTS.iter().find(|script| script.name == name)
}
