//! JSON, to and from arrays. Each level of nesting is one more index, and the rest is in the array's shape.

mod decode;
mod encode;

use super::Builtin;
use crate::fault::Fault;
use crate::mscript::value::shape::DEEPEST;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("jsondecode( text, name )", decode::decode)
        .addition()
        .sets_variables()
        .about(
            "Reads JSON into the array `name`, with one index for each level, and returns 1, or 0 if it is not JSON. \
             Lists count from 0. `true` is 1, `false` is 0 and `null` is left unset, but the array remembers them \
             for `jsonencode`. A lone value sets the variable `name`.",
        )
        .prints(
            "jsondecode( \"{\\\"items\\\": [{\\\"qty\\\": 2}]}\", \"order\" )\n\
             print( varget( \"order\", \"items\", 0, \"qty\" ) )",
            "2",
        ),
    Builtin::quick("jsonerror()", |call| Ok(call.state.json_error.as_deref().map(str::as_bytes).into()))
        .addition()
        .about("Why the last text that `jsondecode` or `jsonset` read is not JSON, with the place; 0 if it is.")
        .prints("jsondecode( \"[1,]\", \"list\" )\nprint( jsonerror() )", "trailing comma at line 1 column 4"),
    Builtin::quick("jsonencode( name )", encode::encode)
        .addition()
        .about(
            "The array `name` as JSON. What `jsondecode` or `jsonset` put there keeps its kind and its order. \
             Elsewhere, indexes that count up from 0 make a list, and any others an object.",
        )
        .prints(
            "varset( \"r\", \"ok\", 1 )\nvarset( \"r\", \"tags\", 0, \"new\" )\nprint( jsonencode( \"r\" ) )",
            r#"{"ok":1,"tags":["new"]}"#,
        ),
    Builtin::quick("jsonset( name, [index ...], json )", decode::set)
        .addition()
        .sets_variables()
        .about(
            "Like `jsondecode`, for one part of the array: the JSON replaces whatever has these indexes. Use it for \
             `true`, `false`, `null`, `[]` and `{}`. Text that is not JSON changes nothing, gives 0 and is logged.",
        )
        .prints(
            "jsonset( \"r\", \"paid\", \"false\" )\njsonset( \"r\", \"items\", \"[]\" )\nprint( jsonencode( \"r\" ) )",
            r#"{"paid":false,"items":[]}"#,
        ),
    Builtin::quick("jsonquote( value )", |call| {
        call.reserve(call.value(0).length_bound() * 6)?;
        Ok(encode::scalar(call.value(0)).into())
    })
    .addition()
    .about("One string or number as JSON. The result is also safe inside a `<script>` element.")
    .gives(r#"jsonquote( "say \"hi\"" )"#, r#""say \"hi\"""#),
];

fn too_deep() -> Fault {
    Fault::script(format!("JSON may be nested {DEEPEST} deep"))
}
