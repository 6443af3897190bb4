//! Full-text search of an account's pages. The index lies in `state/search/LOGIN/ID/`, and a marker in the home names it.

pub mod build;
mod hits;
mod page;
pub mod upkeep;
mod words;

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;
use tantivy::collector::TopDocs;
use tantivy::query::{AllQuery, BooleanQuery, Occur, PhraseQuery, Query as IndexQuery, RegexQuery, TermQuery};
use tantivy::schema::{Field, FieldType, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions, Value};
use tantivy::{Index, ReloadPolicy, TantivyDocument, Term};

use self::words::WILDCARDS;
use super::Tenant;
use crate::home::{Home, Opened, marker};
use crate::text::escape;
use crate::text::query::{Query, Term as Part};

pub const KIND: &str = "ms2-index";
const MOST_HITS: usize = 1_000;
/// For the cache of summaries, and the automata of words with wildcards. The index itself is mapped from disk.
pub const WORKING_MEMORY: usize = 4 << 20;
const MOST_WORDS: usize = 32;
/// In a script without blanks, this many characters count as a word.
const CHARACTERS_IN_WORD: usize = 8;
/// The parts of a page, by Swish's tag letters.
const PARTS: [(u8, &str); 6] =
    [(b'H', "head"), (b'B', "body"), (b't', "title"), (b'h', "headings"), (b'e', "emphasis"), (b'c', "comments")];
/// The rest of a result's line, after its score.
const SUMMARY: &str = "summary";

pub struct Request<'a> {
    pub words: &'a str,
    /// 0 for as many as there are.
    pub most: usize,
    pub tags: &'a [u8],
}

fn schema() -> Schema {
    let mut builder = Schema::builder();
    let indexing = TextFieldIndexing::default().set_tokenizer(words::TOKENIZER);
    let text = TextOptions::default()
        .set_indexing_options(indexing.set_index_option(IndexRecordOption::WithFreqsAndPositions));
    for (_, name) in PARTS {
        builder.add_text_field(name, text.clone());
    }
    builder.add_text_field(SUMMARY, STORED);
    builder.build()
}

fn is_first_version(index: &Index) -> bool {
    index.schema().fields().any(|(_, field)| match field.field_type() {
        FieldType::Str(options) => options.get_indexing_options().is_some_and(|it| it.tokenizer() == "default"),
        _ => false,
    })
}

fn folder(tenant: &Tenant, id: &str) -> PathBuf {
    tenant.services.state.join("search").join(&tenant.login).join(id)
}

/// The results as Swish printed them. This blocks.
pub fn report(tenant: &Tenant, home: &Home, marker_file: &Opened, request: &Request) -> String {
    let index = marker::read(KIND, marker_file).and_then(|id| Index::open_in_dir(folder(tenant, &id)).ok());
    let is_old = index.as_ref().is_some_and(is_first_version);
    let words = if is_old { words::in_first_version_search } else { words::in_search };
    let query = Query::parse_loosely(request.words, words).filter(is_short_enough);
    let hits = match (index, query) {
        (None, _) => {
            format!("# ms2 cannot read this index; rebuild it with `ms2 index {} --output FILE`\n", tenant.login)
        }
        (_, None) => "# the search words make no sense, or are too many\n".into(),
        (Some(index), Some(query)) => {
            let shown = |summary: &str| match summary {
                _ if !hits::is_public(tenant, home, summary) => None,
                _ if is_old => hits::without_hidden_text(tenant, home, summary, &query),
                _ => Some(summary.to_owned()),
            };
            search(&index, &query, request, shown).unwrap_or_else(|_| "# the search is too broad\n".into())
        }
    };
    format!("# search words: {}\n{hits}.\n", escape::html(&escape::excerpt(request.words.as_bytes())))
}

fn is_short_enough(query: &Query) -> bool {
    let weight = |word: &String| if word.starts_with(words::is_unspaced) { 1 } else { CHARACTERS_IN_WORD };
    let total = query.fold(|part| {
        Ok(match part {
            Part::Phrase(words) => words.iter().map(weight).sum(),
            Part::Not(inner) => inner,
            Part::And(left, right) | Part::Or(left, right) => left + right,
        })
    });
    total.is_ok_and(|total: usize| total <= MOST_WORDS * CHARACTERS_IN_WORD)
}

/// `shown` gives what a visitor is told of a hit, if anything.
fn search(index: &Index, query: &Query, request: &Request, shown: impl Fn(&str) -> Option<String>) -> Result<String> {
    let asked = PARTS.iter().any(|(letter, _)| request.tags.contains(letter));
    // Titles and headings are searched twice over, which ranks them higher.
    let letters = if asked { request.tags } else { b"HBth" };
    let schema = index.schema();
    let parts = PARTS.iter().filter(|(letter, _)| letters.contains(letter));
    let fields = parts.map(|(_, name)| schema.get_field(name)).collect::<Result<Vec<Field>, _>>()?;
    let query = translate(query, &fields)?;

    // The default reader would start a thread to watch for changes.
    let searcher = index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?.searcher();
    let most = if request.most == 0 { MOST_HITS } else { request.most.min(MOST_HITS) };
    let hits = searcher.search(&query, &TopDocs::with_limit(MOST_HITS).order_by_score())?;
    let (mut lines, mut count, mut best) = (String::new(), 0, None);
    for (score, address) in hits {
        let document: TantivyDocument = searcher.doc(address)?;
        let summary =
            document.get_first(schema.get_field(SUMMARY)?).and_then(|value| value.as_str()).unwrap_or_default();
        let Some(summary) = shown(summary) else { continue };
        let best = *best.get_or_insert(score.max(f32::MIN_POSITIVE));
        writeln!(lines, "{} {summary}", (1_000.0 * score / best).round().max(1.0))?;
        count += 1;
        if count == most {
            break;
        }
    }
    Ok(lines)
}

fn translate(query: &Query, fields: &[Field]) -> Result<Box<dyn IndexQuery>> {
    let join = |parts: Vec<(Occur, Box<dyn IndexQuery>)>| -> Box<dyn IndexQuery> { Box::new(BooleanQuery::new(parts)) };
    query.fold(|part| {
        Ok(match part {
            Part::Phrase(words) => {
                join(fields.iter().map(|field| Ok((Occur::Should, phrase(&words, *field)?))).collect::<Result<_>>()?)
            }
            Part::Not(inner) => join(vec![(Occur::Must, Box::new(AllQuery)), (Occur::MustNot, inner)]),
            Part::And(left, right) => join(vec![(Occur::Must, left), (Occur::Must, right)]),
            Part::Or(left, right) => join(vec![(Occur::Should, left), (Occur::Should, right)]),
        })
    })
}

fn phrase(words: &[String], field: Field) -> Result<Box<dyn IndexQuery>> {
    let term = |word: &String| Term::from_field_text(field, word);
    if words.len() > 1 && !words.iter().any(|word| word.contains(WILDCARDS)) {
        return Ok(Box::new(PhraseQuery::new(words.iter().map(term).collect())));
    }
    let one = |word: &String| -> Result<(Occur, Box<dyn IndexQuery>)> {
        if !word.contains(WILDCARDS) {
            return Ok((Occur::Must, Box::new(TermQuery::new(term(word), IndexRecordOption::WithFreqs))));
        }
        // A word holds only letters, digits and wildcards, so nothing else needs escaping.
        let mut pattern = word.replace('?', ".").replace('*', ".*");
        // One at the end may just close a question.
        if word.ends_with('?') && !word.ends_with("??") {
            pattern.push('?');
        }
        Ok((Occur::Must, Box::new(RegexQuery::from_pattern(&pattern, field)?)))
    };
    Ok(Box::new(BooleanQuery::new(words.iter().map(one).collect::<Result<_>>()?)))
}
