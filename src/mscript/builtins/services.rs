//! Mail, search, exchange rates and the network.

use super::streams::{Lines, Stream};
use super::{Builtin, Call, Outcome, io};
use crate::mscript::value::Value;
use crate::services::mail::Draft;
use crate::services::{dns, search, web};
use crate::text::escape;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::system("mail( address )", |call| {
        io::check_room(call)?;
        let tenant = &call.state.run.account.tenant;
        let draft = Draft::new(&call.string(0), tenant)
            .inspect_err(|why| tenant.log("mail", &format!("warning: no message was started: {why}")));
        Ok(draft.ok().map(|draft| call.resources().streams.add(Stream::Mail(draft))).into())
    })
    .about(
        "Starts a message to one address, or several with commas between, and returns a file number; 0 for a bad \
         address. Write the headers, an empty line and the text. `close` sends it, and returns 1 once it is safely \
         queued.",
    )
    .prints(
        "m = mail( \"owner@example.org\" )\nwrite( m, \"Subject: New order\\n\\nTwo teapots.\\n\" )\n\
            print( close( m ) )",
        "1",
    ),
    Builtin::waits("openswish( index, words, [max], [tags] )", |call| Box::pin(open_search(call)))
        .about(
            "Searches an index made by `ms2 index`, and returns a file number, or 0 if there is no such file. Each \
             line \
             is `score url \"title\" size`, best first; a line starting `#` is a comment, and `.` is the last. \
             `words` may \
             hold `and`, `or`, `not`, brackets and `word*`. `tags` limits the search: `H` head, `B` body, `t` title, \
             `h` \
             headings, `e` emphasis, `c` comments.",
        )
        .prints(
            "if f = openswish( \"site.index\", \"tide*\", 10 )\n   while (line = read( f )) != 0\n      \
             print( line, \"\\n\" )\n   \
             endwhile\nelse\n   print( \"No index yet.\" )\nendif",
            "No index yet.",
        ),
    Builtin::system("currency( amount, from, to )", |call| {
        let rates = call.state.run.account.tenant.services.rates.current();
        Ok(rates.convert(call.number(0), &call.string(1), &call.string(2)).into())
    })
    .about(
        "The amount converted between two ISO currency codes; 0 if either is unknown. `ms2 rates` shows the \
            rates' date.",
    )
    .gives(r#"round( currency( 100, "DEM", "EUR" ), 2 )"#, "51.13"),
    Builtin::system("currencylist( [selected] )", |call| {
        call.spend(50_000)?;
        let (rates, selected) = (call.state.run.account.tenant.services.rates.current(), call.string(0));
        let option = |(name, code): (String, &str)| {
            let mark = if code.eq_ignore_ascii_case(selected.trim()) { " selected" } else { "" };
            format!("<option value={code}{mark}>{}\n", escape::html(&name))
        };
        io::print(call, rates.by_name().into_iter().map(option).collect::<String>().as_bytes())
    })
    .about("Prints an `<option>` line for each currency, to go inside a `<select>`.")
    .prints(
        "if form( \"convert\" )\n   print( \"<select name=to>\" )\n   currencylist( \"CAD\" )\n   \
            print( \"</select>\" )\nendif",
        "",
    ),
    Builtin::system("currencydate()", |call| {
        Ok(call.state.run.account.tenant.services.rates.current().date.as_bytes().into())
    })
    .addition()
    .about("The date of the exchange rates, as `YYYY-MM-DD`.")
    .gives("len( currencydate() )", "10"),
    Builtin::waits("resolve( address )", |call| {
        Box::pin(async move {
            let Ok(address) = call.string(0).trim().parse() else { return Ok(Value::ZERO) };
            let run = &mut *call.state.run;
            let name = dns::name_of(address, &run.account.tenant, &mut run.clock).await?;
            call.made(name.map(String::into_bytes))
        })
    })
    .about("The host name of an IP address, or 0. The address's owner chooses that name, so do not trust it.")
    .gives(r#"resolve( "not an address" )"#, "0"),
    Builtin::waits("testurl( url )", |call| {
        Box::pin(async move {
            let url = call.string(0);
            let run = &mut *call.state.run;
            Ok(usize::from(web::status_of(&url, &run.account.tenant, &mut run.clock).await?).into())
        })
    })
    .about(
        "The HTTP status that an `http` or `https` address answers with; redirects are not followed. 1 means that the \
         host is unknown, and 2 that it cannot be reached, or is a private address that the operator has not allowed.",
    )
    .gives(r#"testurl( "http://" )"#, "1"),
];

async fn open_search(call: &mut Call<'_, '_>) -> Outcome {
    io::check_room(call)?;
    let Some(marker) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    let (words, tags) = (call.string(1), call.bytes_or(3, b""));
    let request = search::Request { words: &words, most: call.size(2), tags: &tags };
    let run = &mut *call.state.run;
    let text = run
        .clock
        .blocking_with(search::WORKING_MEMORY, || search::report(&run.account.tenant, &run.home, &marker, &request))
        .await?
        .into_bytes();
    call.charge(text.len())?;
    Ok(call.resources().streams.add(Stream::Lines(Lines { text, position: 0 })).into())
}
