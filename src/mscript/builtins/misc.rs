//! The functions that fit no other chapter.

use std::io::ErrorKind;

use super::{Builtin, Call, Outcome};
use crate::fault::{Fault, shortage};
use crate::limits::{HEAVY, Halt};
use crate::mscript::value::{Text, Value};
use crate::services::access;
use crate::text::query::Query;
use crate::text::{self, markup};

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("match( number )", |call| {
        let number = call.size(0);
        call.reserve(Text::cost(call.state.matcher.group(number).len()))?;
        Ok(call.state.matcher.group(number).into())
    })
    .about("What a bracketed group matched in the latest `~=` test. `match( 0 )` is the whole string that was tested.")
    .prints("if \"room 12b\" ~= \"([0-9]+)([a-z])\"\n   print( match( 1 ), \" \", match( 2 ) )\nendif", "12 b"),
    Builtin::quick("precision( decimals )", |call| {
        call.state.precision = u8::try_from(call.integer(0).min(100)).ok();
        Ok(Value::ONE)
    })
    .about("From now on, numbers that are not whole print with exactly this many decimals. -1 restores the default.")
    .prints("precision( 2 )\nprint( 2 / 3, \" \", 4 )", "0.67 4"),
    Builtin::quick("defined( function )", |call| {
        let name = call.bytes(0);
        let own = call.state.code.function_names.find(&name).is_some();
        // A script that asks before calling an optional function of its own must not be answered with ours.
        Ok((own || super::find(&name).is_some_and(|builtin| !builtin.is_addition)).into())
    })
    .about("1 if the program defines this function, or if it is one of the original built-in functions.")
    .gives(r#"defined( "len" ) + defined( "plugin" )"#, "1"),
    Builtin::waits("sleep( seconds )", |call| {
        Box::pin(async move {
            let seconds = call.number(0);
            call.home()?;
            call.state.run.clock.sleep(seconds).await?;
            Ok(Value::ONE)
        })
    })
    .about("Waits. Fractions of a second work, and the time counts against the run's limit.")
    .gives("sleep( 0.01 )", "1"),
    Builtin::quick("alarm( minutes )", |call| {
        let seconds = call.number(0) * 60.0;
        call.state.run.clock.set_deadline((seconds > 0.0).then_some(seconds));
        call.state.fuel.deadline = call.state.run.clock.deadline();
        Ok(Value::ONE)
    })
    .about("Sets the run's time limit, counted from now. 0 means no limit. The operator may have set a ceiling.")
    .gives("alarm( 5 )", "1"),
    Builtin::system("logline( ... )", |call| {
        let parts: Vec<_> = (0..call.count()).map(|index| call.string(index)).collect();
        call.reserve(2 * call.argument_bytes())?;
        call.state.run.log(&text::escape::one_line(&parts.concat()));
        Ok(Value::ONE)
    })
    .addition()
    .about("Writes the values as one line of the account's log, which `ms2 logs` shows.")
    .gives(r#"logline( "order ", 17, " accepted" )"#, "1"),
    Builtin::waits("accepted( file )", |call| Box::pin(accepted(call)))
        .about(
            "0 if the first line of the file that fits the visitor says `reject`, and otherwise 1. A line is \
             `accept` (or `allow`) or `reject` (or `deny`), and then addresses (`192.0.2.*`, `192.0.2.1-20`, \
             `2001:db8::/32`), host names (`*.example.org`) or `all`. A line that is not understood is logged.",
        )
        .prints("write( open( \"banned\", \"w\" ), \"reject 192.0.2.*\\n\" )\nprint( accepted( \"banned\" ) )", "1"),
    Builtin::quick("bxparse( expression )", |call| {
        call.spend(call.argument_bytes() * 8)?;
        let query = Query::parse(&call.string(0));
        call.reserve(query.as_ref().map_or(0, Query::footprint))?;
        call.resources().query = query;
        Ok(call.resources().query.is_some().into())
    })
    .about(
        "Prepares a search for `bxteststring` and `bxtestfile`; 0 if it makes no sense. It is made of words, `and`, \
         `or`, `not` and brackets. A word may hold `*` and `?`, start with `=` to mind case, or with `~` to match by \
         sound.",
    )
    .gives(r#"bxparse( "sail* and not (motor or steam)" )"#, "1"),
    Builtin::quick("bxteststring( string )", |call| {
        let text = call.string(0);
        pay_for_search(call, text.len())?;
        test_query(call, &text)
    })
    .about("1 if the string satisfies the latest `bxparse`.")
    .prints("bxparse( \"sail* not motor\" )\nprint( bxteststring( \"Sailing lessons\" ) )", "1"),
    Builtin::system("bxtestfile( file )", |call| {
        let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
        pay_for_search(call, opened.size())?;
        let Ok(bytes) = opened.read_all() else { return Ok(Value::ZERO) };
        let charset = markup::charset(&bytes).or(call.state.run.charset());
        test_query(call, &charset.decode_file(&bytes))
    })
    .about("1 if the file, taken as a whole, satisfies the latest `bxparse`.")
    .prints(
        "write( open( \"ad\", \"w\" ), \"red\\nkayak\" )\nbxparse( \"kayak red\" )\n\
            print( bxtestfile( \"ad\" ) )",
        "1",
    ),
    Builtin::quick("soundex( word, [length] )", |call| {
        call.text(&text::soundex(&call.bytes(0), call.size(1).clamp(4, 10)))
    })
    .about("A code of 4 to 10 characters that words which sound alike in English share.")
    .gives(r#"soundex( "colour" ) == soundex( "color" )"#, "1"),
    Builtin::quick("cctype( number )", |call| Ok(card_type(&call.bytes(0)).into()))
        .about(
            "\"v\" (Visa), \"m\" (MasterCard), \"a\" (American Express), \"d\" (Discover) or \"c\" (Carte Blanche) if \
             the number has that form and a good check digit; otherwise 0.",
        )
        .gives(r#"cctype( "4242 4242 4242 4242" )"#, "v"),
];

/// Pays for a copy of the text in lower case.
fn pay_for_search(call: &mut Call, bytes: usize) -> Result<(), Halt> {
    call.reserve(bytes.saturating_mul(2))?;
    call.spend(bytes.saturating_mul(4))
}

fn test_query(call: &mut Call, text: &str) -> Outcome {
    let Some(query) = call.state.resources.as_ref().and_then(|resources| resources.query.as_ref()) else {
        return Ok(Value::ZERO);
    };
    Ok(query.matches(text, &mut |work| call.state.fuel.progress(work))?.into())
}

async fn accepted(call: &mut Call<'_, '_>) -> Outcome {
    let (name, shown) = (call.bytes(0), text::escape::excerpt(&call.bytes(0)));
    let opened = match call.home()?.open_to_read(&name) {
        Ok(opened) => opened,
        Err(error) if error.kind() == ErrorKind::NotFound => {
            if !call.value(0).is_true() {
                call.state.run.log("warning: the name of the list is missing, so everybody is accepted");
            }
            return Ok(Value::ONE);
        }
        Err(error) => {
            shortage(&error).map_or(Ok(()), Err)?;
            // A list that is there may hold a ban. A path that leaves the home is like a missing file.
            let is_there = call.home()?.metadata(&name).is_ok_and(|found| found.is_file());
            let outcome = if is_there { "rejected" } else { "accepted" };
            call.state.run.log(&format!("warning: cannot read the list {shown} ({error}), so everybody is {outcome}"));
            return Ok((!is_there).into());
        }
    };
    call.charge(3 * opened.size())?;
    let run = &mut *call.state.run;
    let (is_long, charset) = (opened.size() > HEAVY, run.charset());
    let read = move || opened.read_all().map(|rules| charset.decode_file(&rules).into_owned());
    let rules = if is_long { run.clock.blocking(read).await? } else { read() };
    let rules = rules.map_err(|error| Fault::script(format!("cannot read the list: {error}")))?;
    let visitor = run.request.peer.visitor.ip();
    let judgement = access::judge(&rules, visitor, &run.account.tenant, &mut run.clock).await?;
    for (line, complaint) in judgement.complaints {
        run.log(&format!("warning: {shown}, line {line}: {complaint}"));
    }
    Ok(judgement.is_accepted.into())
}

fn card_type(number: &[u8]) -> Option<&'static [u8]> {
    let digits = number.iter().filter(|byte| !byte.is_ascii_whitespace() && **byte != b'-').take(20);
    let digits: Vec<u32> = digits.map(|byte| char::from(*byte).to_digit(10)).collect::<Option<_>>()?;
    let luhn = |(place, digit): (usize, &u32)| if place % 2 == 1 { digit * 2 % 10 + digit / 5 } else { *digit };
    if !digits.iter().rev().enumerate().map(luhn).sum::<u32>().is_multiple_of(10) {
        return None;
    }
    Some(match (digits.iter().take(4).fold(0, |prefix, digit| prefix * 10 + digit), digits.len()) {
        (4000..=4999, 13 | 16 | 19) => b"v",
        (5100..=5599 | 2221..=2720, 16) => b"m",
        (3400..=3499 | 3700..=3799, 15) => b"a",
        (6011 | 6440..=6599, 16..=19) => b"d",
        (3000..=3059 | 3600..=3699 | 3800..=3899, 14) => b"c",
        _ => return None,
    })
}
