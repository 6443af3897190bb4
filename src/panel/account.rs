//! A member's passwords and sessions.

use http::StatusCode;

use super::door::{self, Accepting, Door};
use super::fields::Fields;
use super::html::{Html, fill, notice, part, problem, see_other};
use super::member::Member;
use super::{login, origin, shell};
use crate::cgi::Reply;
use crate::fault::{Fault, FaultKind};
use crate::site::credentials::{Credentials, ProgramPassword, SHORTEST_PASSWORD};

const TEMPLATES: &str = include_str!("../../templates/panel/account.html");
const MOST_PROGRAMS: usize = 20;
const LONGEST_NAME: usize = 60;

/// Changes the credentials, unless the session has been ended since the request began.
async fn change<T: Send>(member: &Member, change: impl FnOnce(&mut Credentials) -> T + Send) -> Result<T, Fault> {
    let guarded = |now: &mut Credentials| now.is_session(&member.session).then(|| change(now));
    let outcome = door::change_credentials(&member.site, &member.account, guarded).await?;
    outcome.ok_or_else(|| Fault::new(FaultKind::BadRequest, "you have been logged out meanwhile"))
}

pub async fn log_out(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    let is_everywhere = form.get("everywhere").is_some();
    change(member, |now| if is_everywhere { now.end_all_sessions() } else { now.end_session(&member.session) }).await?;
    door::set_cookie(see_other("/login"), None, &member.peer)
}

fn page(member: &Member, status: StatusCode, message: Html) -> Result<Reply, Fault> {
    let row = |program: &ProgramPassword| {
        fill(part(TEMPLATES, "program"), &[("name", &program.name), ("made", &member.time(program.made))])
    };
    let programs: Html = door::credentials_of(&member.site, &member.account)?.programs.iter().map(row).collect();
    let body = fill(
        part(TEMPLATES, "page"),
        &[
            ("message", &message),
            ("login", &member.account.login),
            ("origin", &origin::own(&member.head, &member.peer)),
            ("programs", &programs),
            ("shortest", &SHORTEST_PASSWORD),
            ("longest_name", &LONGEST_NAME),
        ],
    );
    shell::page(Some(member), status, "Account", body)
}

fn refusal(member: &Member, why: &str) -> Result<Reply, Fault> {
    page(member, StatusCode::BAD_REQUEST, problem(why))
}

pub fn show(member: &Member) -> Result<Reply, Fault> {
    let message = match member.query.text("done") {
        "password" => notice("The password is changed, and every other browser is logged out."),
        "revoked" => notice("That password no longer works."),
        _ => Html::default(),
    };
    page(member, StatusCode::OK, message)
}

pub async fn change_password(door: &Door, member: &Member, form: &Fields) -> Result<Reply, Fault> {
    if let Some(flaw) = login::flaw_in_password(form) {
        return refusal(member, &flaw);
    }
    let login = &member.account.login;
    if door.check_password(login, form.text("current"), Accepting::OwnPassword, &member.peer).await?.is_none() {
        return refusal(member, "The current password is wrong.");
    }
    let (hash, secret) = (door::hash(&member.account, form.text("password")).await?, door::new_secret()?);
    let renew = |now: &mut Credentials| {
        now.password = Some(hash);
        now.end_all_sessions();
        now.begin_session(&secret);
    };
    change(member, renew).await?;
    door::set_cookie(see_other("/account?done=password"), Some((login, &secret)), &member.peer)
}

pub async fn add_program(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    let (name, secret) = (form.text("name").trim(), door::new_secret()?);
    if !(1..=LONGEST_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
        return refusal(member, &format!("Give it a name of up to {LONGEST_NAME} characters."));
    }
    let add = |now: &mut Credentials| {
        if now.programs.iter().any(|program| program.name == name) {
            return Err(format!("There is a password for {name} already."));
        } else if now.programs.len() >= MOST_PROGRAMS {
            return Err(format!("An account has at most {MOST_PROGRAMS} of these; revoke one first."));
        }
        now.add_program(name, &secret);
        Ok(())
    };
    match change(member, add).await? {
        Ok(()) => {
            page(member, StatusCode::OK, fill(part(TEMPLATES, "secret"), &[("name", &name), ("secret", &secret)]))
        }
        Err(why) => refusal(member, &why),
    }
}

pub async fn revoke_program(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    let revoke = |now: &mut Credentials| {
        let place = now.programs.iter().position(|program| program.name == form.text("name"));
        place.map(|place| now.programs.remove(place))
    };
    match change(member, revoke).await? {
        Some(_) => Ok(see_other("/account?done=revoked")),
        None => refusal(member, "There is no password of that name."),
    }
}
