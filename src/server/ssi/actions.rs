//! What each directive does, but for the conditions.

use std::os::unix::fs::MetadataExt;

use super::Renderer;
use super::directive::Directive;
use super::variables::{LONGEST_VALUE, recode};
use crate::fault::Fault;
use crate::services::htaccess::Includes;
use crate::text::{encoding, escape};

const LONGEST_SETTING: usize = 256;

#[derive(Clone, Copy)]
pub enum SizeFormat {
    Digits,
    Bytes,
    Abbreviated,
}

impl SizeFormat {
    fn show(self, size: usize) -> String {
        let digits = size.to_string();
        match self {
            Self::Digits => digits,
            Self::Bytes => {
                let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
                groups.join(",")
            }
            Self::Abbreviated => abbreviated(size),
        }
    }
}

/// In four columns, as Apache has it: `972 `, `1.5K`, ` 10K`.
fn abbreviated(size: usize) -> String {
    const NEXT_UNIT: usize = 973;
    let (mut whole, mut rest, mut units) = (size, 0, " KMGTPE".chars());
    while whole >= NEXT_UNIT {
        (whole, rest) = (whole / 1024, whole % 1024);
        units.next();
    }
    let (unit, tenths) = (units.next().unwrap_or(' '), 10 * whole + (5 * rest + 256) / 512);
    if unit != ' ' && (whole, rest) < (9, NEXT_UNIT) {
        format!("{}.{}{unit}", tenths / 10, tenths % 10)
    } else {
        format!("{:3}{unit}", whole + rest / 512)
    }
}

fn unsupported(key: &str) -> Fault {
    Fault::script(format!("`{}` is not supported here", escape::excerpt(key.as_bytes())))
}

impl Renderer<'_> {
    pub(super) async fn carry_out(
        &mut self,
        directive: &Directive<'_>,
        path: &[u8],
        depth: usize,
    ) -> Result<(), Fault> {
        match directive.name.as_str() {
            "comment" => Ok(()),
            "printenv" => self.print_variables().await,
            "endblock" => self.end_block(),
            _ if directive.attributes.is_empty() => Err(Fault::script("it has no attribute")),
            "block" => {
                self.open_block = Some((directive.attribute("name").unwrap_or_default().to_owned(), self.out.len()));
                Ok(())
            }
            "echo" => self.echo(directive),
            "set" => self.set(directive),
            "config" => directive.attributes.iter().try_for_each(|(key, value)| self.configure(key, value)),
            "include" => self.include_all(directive, path, depth).await,
            "exec" | "flastmod" | "fsize" => self.use_sources(directive, path).await,
            _ => Err(Fault::script("there is no such directive")),
        }?;
        if directive.is_malformed && directive.name != "comment" {
            self.log(path, &format!("warning: #{}: what follows its attributes is ignored", directive.name));
        }
        Ok(())
    }

    async fn use_sources(&mut self, directive: &Directive<'_>, path: &[u8]) -> Result<(), Fault> {
        for (key, value) in &directive.attributes {
            let value = self.variables.substitute(value)?;
            let shown = match (directive.name.as_str(), key.as_str()) {
                ("exec", "cgi") if self.includes != Includes::On => {
                    return Err(Fault::script("an .htaccess forbids it with `Options IncludesNOEXEC`"));
                }
                ("exec", "cgi") => self.run(&value).await.map(|()| String::new())?,
                ("exec", "cmd") => return Err(Fault::script("shell commands are never run")),
                ("flastmod", "virtual" | "file") => {
                    let modified = self.open(&value, path).await?.1.metadata.mtime();
                    self.variables.time(modified)
                }
                ("fsize", "virtual" | "file") => self.size_format.show(self.open(&value, path).await?.1.size()),
                _ => return Err(unsupported(key)),
            };
            self.emit(shown.as_bytes())?;
        }
        Ok(())
    }

    async fn include_all(&mut self, directive: &Directive<'_>, path: &[u8], depth: usize) -> Result<(), Fault> {
        let (start, mut failure) = (self.out.len(), None);
        for (key, value) in &directive.attributes {
            match key.as_str() {
                "onerror" if failure.is_none() => {}
                "virtual" | "file" | "onerror" => {
                    let reference = self.variables.substitute(value)?;
                    let outcome = self.include(&reference, path, depth).await;
                    let earlier = failure.take().filter(|_| key != "onerror");
                    failure = earlier.or(super::unless_busy(outcome)?);
                }
                // These three are nginx's.
                "wait" | "stub" | "set" => {}
                _ => return Err(unsupported(key)),
            }
        }
        let stub = directive.attribute("stub").and_then(|name| self.blocks.get(name));
        if let Some(stub) = stub.filter(|_| self.out.len() <= start).cloned() {
            return self.emit(&stub);
        }
        if let Some(name) = directive.attribute("set") {
            let output = self.take_output_from(start);
            self.assign(name, encoding::mend(&output).into_owned())?;
        }
        failure.map_or(Ok(()), Err)
    }

    fn take_output_from(&mut self, start: usize) -> Vec<u8> {
        self.out.split_off(start.min(self.out.len()))
    }

    /// nginx's `#block` is not shown, but kept as a `stub` for an include that fails.
    pub(super) fn end_block(&mut self) -> Result<(), Fault> {
        let (name, start) = self.open_block.take().ok_or_else(|| Fault::script("there is no #block to end"))?;
        let block = self.take_output_from(start);
        self.budget.hold(128 + name.len())?;
        self.blocks.insert(name, block);
        Ok(())
    }

    fn echo(&mut self, directive: &Directive) -> Result<(), Fault> {
        // To Apache an `encoding` counts only for the variables after it, and to nginx for all.
        let late = directive.attribute("encoding").filter(|_| directive.has_blank);
        let (mut decoding, mut encoding) = ("none", late.unwrap_or("entity"));
        for (key, value) in &directive.attributes {
            match key.as_str() {
                "decoding" => decoding = value,
                "encoding" => encoding = value,
                "default" => {}
                "var" => {
                    let shown = match self.variables.get(&self.variables.substitute(value)?) {
                        Some(value) => recode(value.into_owned(), decoding, encoding)?,
                        None => directive.attribute("default").unwrap_or(&self.undefined).to_owned(),
                    };
                    self.emit(shown.as_bytes())?;
                }
                _ => return Err(unsupported(key)),
            }
        }
        Ok(())
    }

    fn set(&mut self, directive: &Directive) -> Result<(), Fault> {
        let (mut name, mut decoding, mut encoding) = (None, "none", "none");
        directive.attribute("value").ok_or_else(|| Fault::script("it has no `value`"))?;
        for (key, value) in &directive.attributes {
            match key.as_str() {
                "decoding" => decoding = value,
                "encoding" => encoding = value,
                "var" => name = Some(self.variables.substitute(value)?),
                "value" => {
                    let name = name.as_ref().ok_or_else(|| Fault::script("`var` must come before `value`"))?;
                    self.assign(name, recode(self.variables.substitute(value)?, decoding, encoding)?)?;
                }
                _ => return Err(unsupported(key)),
            }
        }
        Ok(())
    }

    fn assign(&mut self, name: &str, value: String) -> Result<(), Fault> {
        if value.len() > LONGEST_VALUE {
            return Err(Fault::script(format!("a value may hold {} KiB", LONGEST_VALUE / 1024)));
        }
        self.charge(64 + name.len() + value.len()).map(|()| self.variables.set(name, value))
    }

    fn configure(&mut self, key: &str, value: &str) -> Result<(), Fault> {
        let value = self.variables.substitute_as_html(value)?;
        match (key, value.to_ascii_lowercase().as_str()) {
            _ if value.len() > LONGEST_SETTING => {
                return Err(Fault::script(format!("a setting may hold {LONGEST_SETTING} bytes")));
            }
            ("timefmt", _) => self.variables.time_format = value,
            ("errmsg", _) => self.marker = value,
            ("echomsg", _) => self.undefined = value,
            ("sizefmt", "bytes") => self.size_format = SizeFormat::Bytes,
            ("sizefmt", "abbrev") => self.size_format = SizeFormat::Abbreviated,
            ("sizefmt", _) => return Err(Fault::script("`sizefmt` is `bytes` or `abbrev`")),
            _ => return Err(unsupported(key)),
        }
        Ok(())
    }

    async fn print_variables(&mut self) -> Result<(), Fault> {
        for name in self.variables.names().map(str::to_owned).collect::<Vec<_>>() {
            let line = escape::html(&format!("{name}={}\n", self.variables.get(&name).unwrap_or_default()));
            self.emit(line.as_bytes())?;
            self.clock.checkpoint().await?;
        }
        Ok(())
    }
}
