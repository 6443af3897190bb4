//! The form for a public script's settings. Only the fields that the member has changed are written.

use std::sync::LazyLock;

use http::StatusCode;
use regex::Regex;

use super::catalogue::{Field, Kind, Script};
use super::scripts::{exists, make_folder, rename};
use super::settings::{Settings, tidy};
use super::{grouped, index};
use crate::cgi::Reply;
use crate::fault::Fault;
use crate::home::Home;
use crate::panel::fields::Fields;
use crate::panel::html::{Html, fill, part, problem, see_other};
use crate::panel::member::Member;
use crate::panel::paths::editor_url;
use crate::panel::shell;
use crate::services::mail;
use crate::text::escape::excerpt;

const TEMPLATES: &str = include_str!("../../../templates/panel/setup.html");
const LONGEST_VALUE: usize = 500;
const MOST_ADDRESSES: usize = 50;

/// A script's settings, wherever they are now.
struct Setup<'a> {
    member: &'a Member,
    script: &'a Script,
    home: Home,
    file: String,
    settings: Settings,
}

/// What a field of the form holds, as the file would.
fn values(field: &Field, typed: &str) -> Vec<String> {
    let lines = typed.split(|letter| field.is_repeated() && matches!(letter, '\r' | '\n'));
    lines.map(tidy).filter(|value| !value.is_empty()).collect()
}

/// The name of the hidden field that says what the form first showed.
fn was(field: &Field) -> String {
    format!("was {}", field.key)
}

/// Takes only spellings that `typed_number` in `public/public-common.inc` takes too.
fn figure(text: &str) -> Option<f64> {
    static SPELLINGS: LazyLock<Regex> = LazyLock::new(|| {
        let spellings = r"^(?:([0-9]+(?:[.,][0-9]+)?)|([0-9]{1,3}(?:[, ][0-9]{3})+(?:\.[0-9]+)?))(?: ?%)?$";
        Regex::new(spellings).expect("the pattern is fixed")
    });
    let found = SPELLINGS.captures(text)?;
    let plain = found.get(1).map(|plain| plain.as_str().replace(',', "."));
    plain.unwrap_or_else(|| found[2].replace([',', ' '], "")).parse().ok()
}

/// Any other address would be looked for beside the script, under `/cgi-bin/`.
fn is_rooted(address: &str) -> bool {
    ["/", "http://", "https://"].iter().any(|start| address.to_ascii_lowercase().starts_with(start))
}

fn options(choices: &[(&str, &str)], value: &str, default: &str) -> Html {
    let chosen = if value.is_empty() { default } else { value };
    // The file may say `Yes` or `on`, which must stay until another is picked.
    let own = (!choices.iter().any(|choice| choice.0 == chosen)).then_some((chosen, chosen));
    let option = |(choice, label): (&str, &str)| {
        let template = part(TEMPLATES, if choice == chosen { "chosen" } else { "option" });
        fill(template, &[("value", &if choice == chosen { value } else { choice }), ("label", &label)])
    };
    choices.iter().copied().chain(own).map(option).collect()
}

impl<'a> Setup<'a> {
    fn read(member: &'a Member, script: &'a Script) -> Result<Self, Fault> {
        let home = member.account.open_home();
        let is_off = script.has_switch && !exists(&home, &script.file()) && exists(&home, &script.file_when_off());
        let file = if is_off { script.file_when_off() } else { script.file() };
        Ok(Self { member, script, settings: Settings::read(&home, &file)?, home, file })
    }

    fn control(&self, field: &Field, shared: &Settings, form: &Fields) -> Html {
        let stored = match field.is_repeated() {
            true => self.settings.values(field.key).join("\n"),
            false => self.settings.value(field.key).unwrap_or_default(),
        };
        let (value, before) = (form.get(field.key).unwrap_or(&stored), form.get(&was(field)).unwrap_or(&stored));
        let default = shared.value(field.key).filter(|_| self.script.is_program());
        let default = default.as_deref().unwrap_or(field.default);
        let (template, options) = match field.kind {
            Kind::Text | Kind::Folder | Kind::File | Kind::Index | Kind::Link | Kind::Currency | Kind::Figure(_) => {
                ("text", Html::default())
            }
            Kind::Number(_) => ("number", Html::default()),
            Kind::Lines(_) | Kind::Addresses => ("lines", Html::default()),
            Kind::OneOf(choices) => ("choice", options(choices, value, default)),
        };
        let control = fill(
            part(TEMPLATES, template),
            &[("key", &field.key), ("value", &value), ("default", &default), ("options", &options)],
        );
        fill(
            part(TEMPLATES, "field"),
            &[("label", &field.label), ("control", &control), ("was", &was(field)), ("before", &before)],
        )
    }

    /// What has been typed into `form` stays there.
    fn page(&self, form: &Fields, flaw: Option<&str>) -> Result<Reply, Fault> {
        let (script, shared) = (self.script, Settings::read(&self.home, "public.conf")?);
        let controls: Html = script.fields.iter().map(|field| self.control(field, &shared, form)).collect();
        let is_off = script.has_switch && !exists(&self.home, &script.file());
        let file = if exists(&self.home, &self.file) { part(TEMPLATES, "file") } else { "" };
        let body = fill(
            part(TEMPLATES, "page"),
            &[
                ("name", &script.name),
                ("title", &script.title),
                ("about", &script.about),
                ("message", &flaw.map(problem).unwrap_or_default()),
                ("controls", &controls),
                ("action", &if is_off { "Save and switch on" } else { "Save" }),
                ("file", &fill(file, &[("name", &self.file), ("address", &editor_url(self.file.as_bytes(), None))])),
            ],
        );
        let status = if flaw.is_some() { StatusCode::BAD_REQUEST } else { StatusCode::OK };
        shell::page(Some(self.member), status, script.title, body)
    }

    fn flaw_in_value(&self, field: &Field, value: &str) -> Option<String> {
        match &field.kind {
            _ if value.chars().count() > LONGEST_VALUE => Some(format!("is longer than {LONGEST_VALUE} characters")),
            Kind::Number(range) if !value.parse().is_ok_and(|number: u64| range.contains(&number)) => Some(format!(
                "is not a number from {} to {}, in digits alone",
                grouped(*range.start()),
                grouped(*range.end())
            )),
            Kind::OneOf(choices) if !choices.iter().any(|choice| choice.0 == value) => Some("is not a choice".into()),
            Kind::Folder if value.split('/').any(|part| part == "..") => Some("is not a folder in your home".into()),
            Kind::Folder if self.home.metadata(value.as_bytes()).is_ok_and(|it| !it.is_dir()) => {
                Some("is a file, not a folder".into())
            }
            Kind::File if !self.home.metadata(value.as_bytes()).is_ok_and(|it| it.is_file()) => {
                Some("is not among your files; create it first, and name it with its folder".into())
            }
            Kind::Index if index::would_displace(&self.home, value) => {
                Some("is there already, and is not an index".into())
            }
            Kind::Link if !is_rooted(value) => {
                let page = self.member.site_url(value.strip_prefix("www/").unwrap_or(value));
                Some(format!("must start with / or https://. If it is in your www, its address is {page}"))
            }
            Kind::Currency if self.member.site.services.rates.current().convert(1.0, value, value).is_none() => {
                Some("is not the code of a currency in this site's rates, such as EUR".into())
            }
            Kind::Figure(range) if !figure(value).is_some_and(|number| range.contains(&number)) => {
                Some(format!("is not a number from {} to {}", range.start(), grouped(*range.end() as u64)))
            }
            Kind::Addresses
                if !value.contains('@') || mail::Draft::new(value, &self.member.account.tenant).is_err() =>
            {
                Some("is not an email address".into())
            }
            _ => None,
        }
    }

    /// The error follows the field's label.
    fn take(&mut self, field: &Field, form: &Fields) -> Result<(), String> {
        let quoted = |value: &str| format!("“{}”", excerpt(value.as_bytes()));
        let [typed, before] = [form.get(field.key), form.get(&was(field))].map(|it| it.map(|it| values(field, it)));
        let changed = typed.filter(|typed| Some(typed) != before.as_ref());
        let counts = match &field.kind {
            Kind::Lines(counts) => counts.clone(),
            Kind::Addresses => 1..=MOST_ADDRESSES,
            _ => 0..=usize::MAX,
        };
        let count = changed.as_ref().map_or_else(|| self.settings.values(field.key).len(), Vec::len);
        if !counts.contains(&count) && (changed.is_some() || count < *counts.start()) {
            return Err(format!("give {} to {}", counts.start(), counts.end()));
        }
        let Some(values) = changed else { return Ok(()) };
        for (number, value) in values.iter().enumerate() {
            let repeated = values[..number].contains(value).then(|| "is there twice".into());
            if let Some(flaw) = self.flaw_in_value(field, value).or(repeated) {
                return Err(format!("{} {flaw}", quoted(value)));
            }
        }
        let unspellable = |value| format!("the quotes in {} would be misread; leave some out", quoted(value));
        self.settings.set(field.key, &values, field.is_repeated()).map_err(unspellable)
    }

    fn save(mut self, form: &Fields) -> Result<Reply, Fault> {
        let script = self.script;
        for field in script.fields {
            if let Err(flaw) = self.take(field, form) {
                return self.page(form, Some(&format!("{}: {flaw}.", field.label)));
            }
        }
        match self.store() {
            Ok(()) => Ok(see_other(&format!("/scripts?done=saved&script={}", script.name))),
            Err(fault) => Ok(shell::with_status_of(&fault, self.page(form, Some(&shell::in_words(&fault)))?)),
        }
    }

    /// The folder comes first, so that no script is left on without it.
    fn store(&self) -> Result<(), Fault> {
        let on = self.script.file();
        make_folder(&self.home, self.script, &self.settings)?;
        self.settings.save(&self.home, &self.file)?;
        if self.file != on {
            rename(&self.home, &self.file, &on)?;
        }
        Ok(())
    }
}

pub async fn show(member: &Member, script: &Script) -> Result<Reply, Fault> {
    member.account.share.blocking(|| Setup::read(member, script)?.page(&Fields::default(), None)).await
}

pub async fn save(member: &Member, script: &Script, form: &Fields) -> Result<Reply, Fault> {
    member.account.share.blocking(|| Setup::read(member, script)?.save(form)).await
}
