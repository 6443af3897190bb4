//! The list of public scripts, and their switches.

use super::catalogue::{self, Field, SCRIPTS, Script};
use super::settings::Settings;
use super::{failure, guestbook, index};
use crate::cgi::Reply;
use crate::cgi::errors::not_found;
use crate::fault::{Fault, FaultKind};
use crate::home::Home;
use crate::panel::fields::Fields;
use crate::panel::html::{Html, fill, notice, part, see_other};
use crate::panel::member::Member;
use crate::panel::paths::folder_url;
use crate::panel::shell::in_words;

const TEMPLATES: &str = include_str!("../../../templates/panel/scripts.html");

pub fn exists(home: &Home, name: &str) -> bool {
    home.metadata(name.as_bytes()).is_ok()
}

/// The folder that the script publishes, if it has one.
fn folder(home: &Home, script: &Script, settings: &Settings) -> Result<Option<String>, Fault> {
    let Some(field) = script.folder_field() else { return Ok(None) };
    let own = settings.value(field.key);
    Ok(own.or(Settings::read(home, "public.conf")?.value(field.key)).or_else(|| Some(field.default.into())))
}

/// Gives the script a folder to be filled, if it needs one. This blocks.
pub fn make_folder(home: &Home, script: &Script, settings: &Settings) -> Result<(), Fault> {
    let Some(folder) = folder(home, script, settings)? else { return Ok(()) };
    let ends = folder.match_indices('/').map(|(at, _)| at).filter(|at| *at > 0).chain([folder.len()]);
    let mut missing = ends.map(|end| &folder[..end]).filter(|folder| !exists(home, folder));
    missing
        .try_for_each(|folder| home.create_dir(folder.as_bytes()))
        .map_err(|error| failure(&format!("make the folder {folder}"), error))
}

fn button(address: &str, label: &str) -> Html {
    fill(part(TEMPLATES, "link"), &[("address", &address), ("label", &label)])
}

/// What only this script's card has: a remark, and a button.
fn particulars(member: &Member, home: &Home, script: &Script, is_on: bool) -> Result<(String, Html), Fault> {
    Ok(match script.name {
        "search" => (index::state(member, home)?, fill(part(TEMPLATES, "index"), &[])),
        "guestbook" if is_on || guestbook::has_entries(home) => {
            let remark = if guestbook::has_held_entries(home) { "Some entries wait for your approval." } else { "" };
            (remark.into(), button(guestbook::ADDRESS, "Entries"))
        }
        _ if is_on && script.folder_field().is_some() => {
            let folder = folder(home, script, &Settings::read(home, &script.file())?)?.unwrap_or_default();
            (String::new(), button(&folder_url(folder.as_bytes()), "Folder"))
        }
        _ => Default::default(),
    })
}

fn card(member: &Member, home: &Home, script: &Script) -> Html {
    let is_on = !script.has_switch || exists(home, &script.file());
    let (mut remark, more) =
        particulars(member, home, script, is_on).unwrap_or_else(|fault| (in_words(&fault), Html::default()));
    if exists(home, &format!("ms2/{}.ms2", script.name)) && script.is_program() {
        remark += &format!(" Your own ms2/{}.ms2 runs in its place.", script.name);
    }
    let piece = |is_wanted: bool, name: &str| {
        let address = member.program_url(script.name);
        let template = if is_wanted { part(TEMPLATES, name) } else { "" };
        fill(template, &[("name", &script.name), ("title", &script.title), ("address", &address)])
    };
    fill(
        part(TEMPLATES, "card"),
        &[
            ("name", &script.name),
            ("title", &script.title),
            ("about", &script.about),
            ("remark", &remark),
            ("state", &piece(script.has_switch, if is_on { "is on" } else { "is off" })),
            ("on", &piece(!is_on, "switch on")),
            ("open", &piece(is_on && script.is_program(), "open")),
            ("more", &more),
            ("off", &piece(is_on && script.has_switch, "switch off")),
        ],
    )
}

pub async fn show(member: &Member) -> Result<Reply, Fault> {
    let title = catalogue::find(member.query.text("script")).map(|script| script.title);
    let message = match (member.query.text("done"), title) {
        ("on", Some(title)) => notice(&format!("{title} is switched on.")),
        ("off", Some(title)) => notice(&format!("{title} is switched off. Its settings and its data are kept.")),
        ("saved", Some(title)) => notice(&format!("{title}: the settings are saved.")),
        ("index", _) => notice("The search index is built."),
        _ => Html::default(),
    };
    let home = member.account.open_home();
    let cards = || SCRIPTS.iter().map(|script| card(member, &home, script)).collect::<Html>();
    let cards = member.account.share.blocking(cards).await;
    member.page("Scripts", fill(part(TEMPLATES, "page"), &[("message", &message), ("cards", &cards)]))
}

/// Settings that already wait in the other file are kept under a further name.
fn switch_off(home: &Home, script: &Script) -> Result<(), Fault> {
    let (on, off) = (script.file(), script.file_when_off());
    if !exists(home, &on) {
        return Ok(());
    } else if exists(home, &off) {
        let free = (1_u32..).map(|number| format!("{off}.old{number}")).find(|name| !exists(home, name));
        rename(home, &off, &free.unwrap_or_default())?;
    }
    rename(home, &on, &off)
}

/// Says whether it is done. A script that needs settings is switched on by its form.
fn switch_on(home: &Home, script: &Script) -> Result<bool, Fault> {
    let (on, off) = (script.file(), script.file_when_off());
    let has_settings = exists(home, &off);
    if exists(home, &on) {
        return Ok(true);
    } else if !has_settings && script.fields.iter().any(Field::is_required) {
        return Ok(false);
    }
    // First, so that a failure leaves the script off.
    if script.folder_field().is_some() {
        make_folder(home, script, &Settings::read(home, &off)?)?;
    }
    if has_settings {
        rename(home, &off, &on)?;
    } else {
        let created = home.publish(on.as_bytes(), b"# The script is switched on while this file exists.\n");
        created.map_err(|error| failure(&format!("create {on}"), error))?;
    }
    Ok(true)
}

pub fn rename(home: &Home, from: &str, to: &str) -> Result<(), Fault> {
    home.rename(from.as_bytes(), to.as_bytes()).map_err(|error| failure(&format!("rename {from}"), error))
}

pub async fn switch(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    let script = catalogue::find(form.text("script")).filter(|script| script.has_switch);
    let script = script.ok_or_else(|| not_found("there is no such script to switch"))?;
    let (home, state) = (member.account.open_home(), form.text("state"));
    if !["on", "off"].contains(&state) {
        return Err(Fault::new(FaultKind::BadRequest, "a script is either on or off"));
    }
    let work = || {
        if state == "off" {
            switch_off(&home, script)?;
        } else if !switch_on(&home, script)? {
            return Ok(see_other(&format!("/scripts/{}", script.name)));
        }
        Ok(see_other(&format!("/scripts?done={state}&script={}", script.name)))
    };
    member.account.share.blocking(work).await
}
