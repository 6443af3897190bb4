//! What variables start as. The guide names only two colours, so the rest yield to a program's own variables.

use hashbrown::HashSet;

use crate::canvas::palette::STANDARD;
use crate::mscript::builtins;
use crate::mscript::syntax::{ExpressionKind, Names, Tree};
use crate::mscript::value::Value;
use crate::mscript::walk::{expressions_in, literal};

/// `BLACK` and `WHITE`.
const GUIDE_COLOURS: usize = 2;

/// The program's variables, and the first value of each.
pub fn variables(tree: &Tree) -> (Names, Vec<Value>) {
    let (mut names, own) = (tree.variables.clone(), colours_assigned_to(tree));
    // Without a slot, `varget` would still find the colour.
    for colour in added_colours().filter(|colour| own.contains(colour)) {
        names.number(colour);
    }
    let first_value = |name: &str| builtins::preset(name.as_bytes()).filter(|_| !own.contains(name));
    let values = names.iter().map(|name| first_value(name).unwrap_or_default()).collect();
    (names, values)
}

fn added_colours() -> impl Iterator<Item = &'static str> {
    STANDARD[GUIDE_COLOURS..].iter().map(|(name, _)| *name)
}

fn colours_assigned_to(tree: &Tree) -> HashSet<&'static str> {
    let colour = |name: &[u8]| added_colours().find(|colour| colour.as_bytes() == name);
    let functions = tree.functions.iter().map(|function| (&function.body, &function.parameters[..]));
    let (mut assigned, mut computes_names, mut has_images) = (HashSet::new(), false, false);
    let is_own = |name: &str| tree.functions.iter().any(|function| function.name == name);
    let makes_photos = |name: &str| matches!(name, "loadimage" | "newimage") && !is_own(name);
    for (body, parameters) in functions.chain([(&tree.start, &[][..])]) {
        let name = |variable: &u32| tree.variables.name(*variable).as_bytes();
        let local: HashSet<_> = parameters.iter().filter_map(|parameter| colour(name(parameter))).collect();
        for expression in expressions_in(body.iter()) {
            let target = match &expression.kind {
                ExpressionKind::Assign(variable, _) => Some(name(variable)),
                ExpressionKind::Call(call) if call.name == "varset" && call.arguments.len() == 2 => {
                    computes_names |= literal(call, 0).is_none();
                    literal(call, 0)
                }
                ExpressionKind::Call(call) => {
                    has_images |= call.name == "newgif" || call.name == "loadgif" || makes_photos(&call.name);
                    None
                }
                _ => None,
            };
            assigned.extend(target.and_then(colour).filter(|colour| !local.contains(colour)));
        }
    }
    // `varset( medal, … )` may mean any of them, and with nothing to draw on they are of no use as colours.
    if computes_names && !has_images {
        assigned.extend(added_colours());
    }
    assigned
}
