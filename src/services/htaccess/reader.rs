//! Makes [`Rules`] of a file's lines. Each line is honoured, named as ignored, or closes what it was to guard.

use std::sync::Arc;

use super::requirements::{listed_visitors, negated, requirement};
use super::rewrite::{self, Rewrite};
use super::rules::{
    Directive, Includes, Limit, Merging, NamedFile, Names, Requirement, Rules, Scope, SetVariables, Who,
};
use super::syntax::{self, Line};
use crate::diagnostic::{Diagnostic, Severity};
use crate::services::perl_pattern::{self, Options, Pattern};
use crate::text::escape::excerpt;
use crate::text::nearest;

/// Of errors, and of warnings.
const MOST_FINDINGS: usize = 100;
const MOST_PASSWORD_FILES: usize = 1_000;
const MOST_PATTERN_BYTES: usize = 4 << 20;
/// The modules whose work is done here, as `<IfModule>` names them but for `mod_` and `.c`.
const MODULES: &str = "access access_compat alias auth auth_basic authn_core authn_file authz_groupfile authz_host \
                       authz_user include rewrite setenvif version";
const GUARDS: [&str; 8] = ["allow", "deny", "order", "require", "satisfy", "authtype", "authuserfile", "rewriterule"];
/// How other directives start that keep people out.
const OTHER_GUARDS: [&str; 8] =
    ["auth", "require", "sslrequire", "sslverify", "anonymous", "shibrequire", "perlaccess", "perlauth"];

pub fn read(text: &str, file: &str) -> Rules {
    let mut reader =
        Reader { file, rules: Rules::default(), true_conditions: Vec::new(), pattern_bytes: 0, counts: [0; 2] };
    let folder = match syntax::parse(text, file) {
        Ok(lines) => {
            reader.note_conditions(&lines);
            reader.scope(&lines, &Context::default())
        }
        Err(flaw) => vec![(None, reader.unworkable(*flaw))],
    };
    let footprint = 8 * text.len() + reader.pattern_bytes + 1_024 * (1 + reader.rules.findings.len());
    let password_files = syntax::joined_lines(text)
        .filter(|line| ["authuserfile", "authdigestfile"].contains(&line.name.as_str()))
        .map(|line| NamedFile { path: line.arguments().join(" "), place: line.place(file) });
    Rules { folder, footprint, password_files: password_files.take(MOST_PASSWORD_FILES).collect(), ..reader.rules }
}

pub struct Reader<'a> {
    pub file: &'a str,
    rules: Rules,
    /// What the file's `<IfModule>` and `<IfVersion>` sections that hold are about.
    true_conditions: Vec<String>,
    pattern_bytes: usize,
    /// Warnings and errors so far.
    counts: [usize; 2],
}

#[derive(Clone, Default)]
struct Context {
    limit: Option<Arc<Limit>>,
    in_files: bool,
    in_require_all: bool,
}

/// What a section is about, and whether it holds for an Apache 2.4 that has every module.
fn condition(line: &Line) -> Option<(String, bool)> {
    let text = line.words.concat().to_lowercase();
    let (test, is_negated) = text.strip_prefix('!').map_or((&*text, false), |test| (test, true));
    match line.name.as_str() {
        "<ifmodule" => {
            let module = test.trim_start_matches("mod_").trim_end_matches(".c").trim_end_matches("_module");
            Some((module.to_owned(), !is_negated))
        }
        "<ifversion" => {
            let (operator, version) = test.split_at(test.find(|next: char| next.is_ascii_digit())?);
            let version: Vec<u32> = version.split('.').map(|part| part.parse().ok()).collect::<Option<_>>()?;
            let order = [2, 4, 99][..version.len().min(3)].cmp(&version);
            let holds = match operator {
                "" | "=" | "==" => order.is_eq(),
                "<" | "<=" => order.is_lt(),
                ">" | ">=" => order.is_ge(),
                _ => return None,
            };
            Some(("apache".into(), holds != is_negated))
        }
        _ => None,
    }
}

/// Whether the line, or one inside it, may keep people out.
fn guards(line: &Line) -> bool {
    match line.name.as_str() {
        "rewriterule" => rewrite::status_of(line).is_some(),
        "redirect" | "redirectmatch" => line.words.first().is_some_and(|word| rewrite::error_status(word).is_some()),
        "sslverifyclient" => line.words.first().is_some_and(|word| word.eq_ignore_ascii_case("require")),
        name if name.starts_with('<') => line.inner.iter().any(guards),
        // Apache served nothing from a folder with a misspelt directive.
        name => {
            !name.chars().all(|next| next.is_ascii_alphanumeric() || "_-".contains(next))
                || OTHER_GUARDS.iter().any(|start| name.starts_with(start))
                || GUARDS.iter().any(|guard| name.starts_with(guard))
                || nearest(name, GUARDS).is_some()
        }
    }
}

impl Reader<'_> {
    fn note_conditions(&mut self, lines: &[Line]) {
        for line in lines {
            let subject = condition(line).filter(|(_, holds)| *holds).map(|(subject, _)| subject);
            self.true_conditions.extend(subject.filter(|_| self.true_conditions.len() < MOST_FINDINGS));
            self.note_conditions(&line.inner);
        }
    }

    pub fn report(&mut self, finding: Diagnostic) {
        let count = &mut self.counts[usize::from(finding.severity == Severity::Error)];
        *count += 1;
        self.rules.findings.extend((*count <= MOST_FINDINGS).then_some(finding));
    }

    fn unworkable(&mut self, flaw: Diagnostic) -> Directive {
        let flaw = flaw.hint("all that this would guard is refused, until it is changed or removed");
        self.report(flaw.clone());
        self.pattern_bytes += 1_024;
        Directive::Unworkable(Box::new(flaw))
    }

    pub fn ignore(&mut self, line: &Line) {
        let message = format!("ms2 ignores {}", line.title());
        self.report(Diagnostic::warning("ignored-directive", message).at(line.place(self.file)));
    }

    pub fn pattern(&mut self, source: &str, ignores_case: bool) -> Result<Pattern, String> {
        if self.pattern_bytes > MOST_PATTERN_BYTES {
            return Err("the file has too many regular expressions, or too many errors".into());
        }
        let pattern = Pattern::new(source, Options { ignores_case, ..Options::default() });
        self.pattern_bytes += pattern.as_ref().map_or(64 * 1024, Pattern::footprint);
        pattern
    }

    /// A pattern of what is denied, which may fit too much, but never too little.
    pub fn denied_pattern(&mut self, source: &str, ignores_case: bool, line: &Line) -> Result<Pattern, String> {
        let wider = perl_pattern::without_look_around(source);
        if wider != source {
            let message = "ms2 ignores the look-around in this pattern, which then denies more";
            self.report(Diagnostic::warning("ignored-directive", message).at(line.place(self.file)));
        }
        self.pattern(&wider, ignores_case)
    }

    fn scope(&mut self, lines: &[Line], context: &Context) -> Scope {
        let (mut scope, mut conditions) = (Scope::new(), Vec::new());
        for line in lines {
            let read = match line.name.as_str() {
                "rewritecond" => {
                    conditions.push(line);
                    continue;
                }
                "rewriterule" => Rewrite::read(line, &std::mem::take(&mut conditions), self)
                    .map(|rule| scope.push((None, Directive::Rewrite(Box::new(rule))))),
                name if name.starts_with('<') => self.section(line, context).map(|inner| scope.extend(inner)),
                _ => self.directive(line, context).map(|directive| {
                    use Directive::{Allow, Deny, DenyByDefault, Require, SatisfyAny};
                    let is_limited =
                        matches!(directive, Some(Allow(_) | Deny(_) | DenyByDefault(_) | Require(..) | SatisfyAny(_)));
                    scope.extend(directive.map(|directive| (context.limit.clone().filter(|_| is_limited), directive)));
                }),
            };
            if let Err(message) = read {
                let unworkable = self.unworkable(Diagnostic::error(message).at(line.place(self.file)));
                scope.push((context.limit.clone(), unworkable));
                if self.counts[1] > MOST_FINDINGS {
                    // Nothing more is read, so nothing may be served.
                    let flaw = Diagnostic::error("the file has too many errors").at(line.place(self.file));
                    scope.push((None, self.unworkable(flaw)));
                    break;
                }
            }
        }
        scope
    }

    fn section(&mut self, line: &Line, context: &Context) -> Result<Scope, String> {
        if let Some((subject, holds)) = condition(line) {
            // A section for older servers counts too, unless the file has its counterpart.
            let is_replaced = self.true_conditions.contains(&subject) || MODULES.split(' ').any(|own| own == subject);
            return Ok(if holds || !is_replaced { self.scope(&line.inner, context) } else { Scope::new() });
        }
        match line.name.as_str() {
            "<files" | "<filesmatch" if !context.in_files => {
                let inner = self.scope(&line.inner, &Context { in_files: true, ..context.clone() });
                if !inner.is_empty() {
                    let names = self.names(line, &inner)?;
                    self.rules.files.push((names, inner));
                }
                Ok(Scope::new())
            }
            "<limit" | "<limitexcept" if context.limit.is_none() && !line.words.is_empty() => {
                let methods = line.words.iter().flat_map(|word| word.split(',')).map(str::to_uppercase).collect();
                let limit = Some(Arc::new(Limit { methods, is_except: line.name == "<limitexcept" }));
                Ok(self.scope(&line.inner, &Context { limit, ..context.clone() }))
            }
            "<requireall" | "<requireany" | "<requirenone" => self.requirements(line, context),
            _ if guards(line) => Err(format!("ms2 cannot tell to whom this {} section applies", line.title())),
            _ => {
                self.ignore(line);
                Ok(Scope::new())
            }
        }
    }

    fn names(&mut self, line: &Line, inner: &Scope) -> Result<Names, String> {
        let source = match &line.words[..] {
            [tilde, source] if tilde == "~" => source.clone(),
            [source] if line.name == "<filesmatch" => source.clone(),
            [name] if name.contains('/') => return Err("`<Files>` takes a file's name, without a folder".into()),
            [name] if name.contains(['*', '?', '[']) => wildcard_source(name),
            [name] => return Ok(Names::One(name.clone())),
            _ => return Err(format!("{} takes one name or pattern", line.title())),
        };
        let pattern =
            if denies_all(inner) { self.denied_pattern(&source, false, line) } else { self.pattern(&source, false) };
        pattern.map(Names::Fitting)
    }

    fn requirements(&mut self, line: &Line, context: &Context) -> Result<Scope, String> {
        let inner = Context { in_require_all: line.name == "<requireall", ..context.clone() };
        let (mut parts, mut others) = (Vec::new(), Scope::new());
        for (limit, directive) in self.scope(&line.inner, &inner) {
            match directive {
                Directive::Require(..) if limit.is_some() && context.limit.is_none() => {
                    return Err(format!("put the `<Limit>` around {}, not inside it", line.title()));
                }
                Directive::Require(part, _) => parts.push(part),
                other => others.push((limit, other)),
            }
        }
        let whole = match line.name.as_str() {
            _ if parts.is_empty() && others.is_empty() => return Err(format!("{} is empty", line.title())),
            "<requireall" => Requirement::All(parts),
            "<requireany" => Requirement::Any(parts),
            _ => negated(Requirement::Any(parts), context.in_require_all)?,
        };
        others.push((context.limit.clone(), Directive::Require(whole, Box::new(line.place(self.file)))));
        Ok(others)
    }

    /// `None` for one that makes no difference.
    fn directive(&mut self, line: &Line, context: &Context) -> Result<Option<Directive>, String> {
        let arguments = line.arguments();
        let setting = arguments.concat().to_lowercase();
        let place = || line.place(self.file);
        let file = || Box::new(NamedFile { path: arguments.join(" "), place: place() });
        Ok(Some(match (line.name.as_str(), setting.as_str()) {
            ("order", "allow,deny" | "mutual-failure") => Directive::DenyByDefault(true),
            ("order", "deny,allow") => Directive::DenyByDefault(false),
            ("allow", _) => Directive::Allow(listed_visitors(&arguments)?),
            ("deny", _) => Directive::Deny(listed_visitors(&arguments)?),
            ("satisfy", "any" | "all") => Directive::SatisfyAny(setting == "any"),
            ("require", _) => Directive::Require(requirement(&arguments, context.in_require_all)?, Box::new(place())),
            ("authmerging", "off") => Directive::Merging(Merging::Replace),
            ("authmerging", "and") => Directive::Merging(Merging::And),
            ("authmerging", "or") => Directive::Merging(Merging::Or),
            ("authtype", "basic" | "none") => Directive::Basic(setting == "basic"),
            ("authtype", _) => return Err("`Basic` is the only kind of login that ms2 has".into()),
            ("authname", _) => Directive::Realm(line.words.join(" ")),
            ("authuserfile", path) if !path.is_empty() => Directive::UserFile(file()),
            ("authgroupfile", path) if !path.is_empty() => Directive::GroupFile(file()),
            ("authbasicprovider", "file") => return Ok(None),
            ("authbasicprovider", _) => return Err("ms2 reads passwords only from an `AuthUserFile`".into()),
            (name, _) if name.starts_with("auth") && name.ends_with("authoritative") => return Ok(None),
            (name, "off") if name.starts_with("auth") => return Ok(None),
            ("sslrequiressl", _) => Directive::HttpsOnly,
            ("rewriteengine", "on" | "off") => Directive::RewriteEngine(setting == "on"),
            ("rewriteoptions", options) if options.contains("inherit") => Directive::InheritRewrites,
            ("redirect" | "redirectmatch", _) if guards(line) => self.hide(line)?,
            (name, _) if name.starts_with("setenvif") || name.starts_with("browsermatch") => {
                match self.set_variables(line) {
                    Ok(set) => Directive::SetVariables(Box::new(set)),
                    Err(flaw) => {
                        self.ignore(line);
                        self.pattern_bytes += 1_024;
                        let hint = "all that a variable guards is refused, until this is changed or removed";
                        Directive::UnknownVariables(Box::new(
                            Diagnostic::error(flaw).at(line.place(self.file)).hint(hint),
                        ))
                    }
                }
            }
            ("options", _) => return Ok(self.options(line).map(Directive::Includes)),
            ("indexignore", _) => return Ok(None),
            ("order" | "satisfy", _) => {
                return Err(format!("{} cannot be `{}`", line.title(), excerpt(setting.as_bytes())));
            }
            _ if guards(line) => {
                return Err(format!("{} may be meant to keep people out, and ms2 does not know it", line.title()));
            }
            _ => {
                self.ignore(line);
                return Ok(None);
            }
        }))
    }

    /// What the line says of includes.
    fn options(&mut self, line: &Line) -> Option<Includes> {
        let (mut includes, mut has_others) = (None, false);
        for word in line.arguments() {
            match word.to_lowercase().trim_start_matches('+') {
                "includes" | "all" => includes = Some(Includes::On),
                "includesnoexec" => includes = Some(Includes::WithoutExec),
                "-includes" | "none" => includes = Some(Includes::Off),
                "-includesnoexec" => includes = includes.or(Some(Includes::Off)),
                // Folders are never listed.
                "-indexes" => {}
                _ => has_others = true,
            }
        }
        if has_others && includes.is_some() {
            let message = "ms2 ignores all of these `Options` but those for includes";
            self.report(Diagnostic::warning("ignored-directive", message).at(line.place(self.file)));
        } else if has_others {
            self.ignore(line);
        }
        includes
    }

    fn hide(&mut self, line: &Line) -> Result<Directive, String> {
        let (Some(status), Some(path)) = (rewrite::error_status(&line.words[0]), line.words.get(1)) else {
            return Err(format!("{} names no path", line.title()));
        };
        let below = || format!("^{}(/|$)", regex::escape(path.trim_end_matches('/')));
        let source = if line.name == "redirect" { below() } else { path.clone() };
        Ok(Directive::Hide(self.denied_pattern(&source, false, line)?, status))
    }

    fn set_variables(&mut self, line: &Line) -> Result<SetVariables, String> {
        let is_header = |name: &str| name.chars().all(|next| next.is_ascii_alphanumeric() || "-_".contains(next));
        let (attribute, source, values) = match (line.name.trim_end_matches("nocase"), &line.words[..]) {
            ("browsermatch", [source, values @ ..]) => ("user-agent", source, values),
            // People often anchor the name, which Apache takes for a pattern.
            ("setenvif", [name, source, values @ ..]) if is_header(name.trim_matches(['^', '$'])) => {
                (name.trim_matches(['^', '$']), source, values)
            }
            _ => return Err(format!("ms2 cannot work out this {}", line.title())),
        };
        let value = |word: &String| match (word.strip_prefix('!'), word.split_once('=')) {
            (Some(name), _) => (name.to_lowercase(), None),
            (None, Some((name, value))) => (name.to_lowercase(), Some(value.to_owned())),
            (None, None) => (word.to_lowercase(), Some("1".into())),
        };
        let pattern = self.pattern(source, line.name.ends_with("nocase"))?;
        Ok(SetVariables { attribute: attribute.to_lowercase(), pattern, values: values.iter().map(value).collect() })
    }
}

fn denies_all(scope: &Scope) -> bool {
    let denies = |directive: &Directive| match directive {
        Directive::Deny(who) => matches!(&who[..], [Who::Hosts(hosts)] if hosts.is_everybody()),
        Directive::Require(Requirement::Visitors(who), _) => who.is_empty(),
        other => matches!(other, Directive::DenyByDefault(true)),
    };
    scope.iter().any(|(limit, directive)| limit.is_none() && denies(directive))
        && scope.iter().all(|(_, directive)| denies(directive) || matches!(directive, Directive::DenyByDefault(_)))
}

/// The regular expression for a name with `*`, `?` and `[…]`.
fn wildcard_source(name: &str) -> String {
    let (mut source, mut in_bracket) = (String::from("(?s)^"), false);
    for next in name.chars() {
        match next {
            '!' if in_bracket && source.ends_with('[') => source.push('^'),
            _ if in_bracket || next == '[' => source.push(next),
            '*' => source.push_str(".*"),
            '?' => source.push_str("(?u:.)"),
            _ => source.push_str(&regex::escape(next.encode_utf8(&mut [0; 4]))),
        }
        in_bracket = next == '[' || in_bracket && next != ']';
    }
    source + "$"
}
