//! The grammar of statements.

use super::Span;
use super::lexer::Class;
use super::parser::{Nesting, Parsed, Parser};
use super::tree::{Assignment, Each, Expression, Kind, Loop, Statement, Sub};

impl<'s> Parser<'s> {
    pub fn program(&mut self) -> Parsed<Vec<Statement<'s>>> {
        let mut statements = Vec::new();
        while self.ahead(0).0 != Class::End {
            statements.extend(self.recovering(Self::statement)?);
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Parsed<Statement<'s>> {
        let parse = match (self.ahead(0), self.ahead(1)) {
            ((Class::Symbol, "{"), (_, second)) if second != "}" => {
                |parser: &mut Self| parser.block().map(Statement::Block)
            }
            ((_, "if"), _) => Self::conditional,
            ((_, "while"), _) => Self::while_loop,
            ((_, "for"), _) => Self::for_loop,
            ((_, "foreach"), _) => Self::foreach_loop,
            ((_, "sub"), (Class::Word, _)) => Self::named_sub,
            _ => return self.simple_statement(),
        };
        self.nested(Nesting::Block, parse)
    }

    /// The body of an `if` or a loop, whose braces are no further level of nesting.
    fn body(&mut self) -> Parsed<Statement<'s>> {
        let is_empty_hash = self.ahead(1).1 == "}" && self.ahead(2).1 == ";";
        let is_block = self.ahead(0) == (Class::Symbol, "{") && !is_empty_hash;
        if is_block { self.block().map(Statement::Block) } else { self.statement() }
    }

    fn block(&mut self) -> Parsed<Vec<Statement<'s>>> {
        self.expect("{")?;
        if self.spelling() == "}" {
            return Err(self.flaw("a block cannot be empty; write `{ ; }`"));
        }
        let mut statements = Vec::new();
        while !self.accept("}") {
            if self.ahead(0).0 == Class::End {
                return Err(self.expected("`}`"));
            }
            statements.extend(self.recovering(Self::statement)?);
        }
        Ok(statements)
    }

    fn simple_statement(&mut self) -> Parsed<Statement<'s>> {
        let statement = if self.spelling() == ";" {
            Statement::Empty
        } else if self.accept("break") {
            Statement::Break
        } else if self.accept("return") {
            Statement::Return(if self.spelling() == ";" { None } else { Some(self.expression()?) })
        } else if self.accept("local") {
            self.declaration(Statement::Local)?
        } else if self.is_name_ahead(1) && self.accept("global") {
            // Anywhere but before a name, `global` is a name itself.
            self.declaration(Statement::Global)?
        } else {
            Statement::Expression(self.expression()?)
        };
        self.expect(";")?;
        Ok(statement)
    }

    fn declaration(
        &mut self,
        kind: fn(Vec<&'s str>, Option<Box<Expression<'s>>>) -> Statement<'s>,
    ) -> Parsed<Statement<'s>> {
        let names = self.list(Self::name)?;
        let value = if names.len() == 1 && self.accept("=") { Some(Box::new(self.expression()?)) } else { None };
        Ok(kind(names, value))
    }

    fn condition(&mut self) -> Parsed<Expression<'s>> {
        self.expect("(")?;
        self.expression_before(")")
    }

    fn conditional(&mut self) -> Parsed<Statement<'s>> {
        let mut arms = Vec::new();
        while self.accept("if") {
            arms.push((self.condition()?, self.body()?));
            if !self.accept("else") {
                return Ok(Statement::If(arms, None));
            }
        }
        Ok(Statement::If(arms, Some(Box::new(self.body()?))))
    }

    fn while_loop(&mut self) -> Parsed<Statement<'s>> {
        let span = self.span();
        self.take();
        let condition = Some(self.condition()?);
        Ok(Statement::Loop(Box::new(Loop { start: None, condition, step: None, body: self.body()?, span })))
    }

    fn for_loop(&mut self) -> Parsed<Statement<'s>> {
        let span = self.span();
        self.take();
        self.expect("(")?;
        let is_endless = self.spelling() == ";" && self.ahead(1).1 == ";";
        let mut part = |closer| {
            if is_endless { self.expect(closer).map(|()| None) } else { self.expression_before(closer).map(Some) }
        };
        let (start, condition, step) = (part(";")?, part(";")?, part(")")?);
        Ok(Statement::Loop(Box::new(Loop { start, condition, step, body: self.body()?, span })))
    }

    fn foreach_loop(&mut self) -> Parsed<Statement<'s>> {
        self.take();
        self.expect("(")?;
        // The variable is local whether or not the program says so.
        self.accept("local");
        let variable = self.name()?;
        self.expect(",")?;
        Ok(Statement::Each(Box::new(Each { variable, list: self.expression_before(")")?, body: self.body()? })))
    }

    /// `sub name …` is an assignment, made when it is reached.
    fn named_sub(&mut self) -> Parsed<Statement<'s>> {
        self.take();
        let target = self.path()?;
        let span = target.span;
        let parameters = if self.accept("(") { self.list_until(")", Self::name)? } else { Vec::new() };
        let sub = Sub { name: span, is_anonymous: false, parameters, body: self.block()? };
        let value = Expression::new(Kind::Sub(Box::new(sub)), span);
        let assignment = Assignment { target, operator: None, value, gives_old_value: false };
        Ok(Statement::Expression(Expression::new(Kind::Assign(Box::new(assignment)), span)))
    }

    pub(super) fn anonymous_sub(&mut self) -> Parsed<Kind<'s>> {
        let mut parameters = Vec::new();
        if self.accept("(") {
            if self.spelling() == ")" {
                return Err(self.flaw("an anonymous sub without parameters is written `sub { … }`"));
            }
            parameters = self.list_until(")", Self::name)?;
        }
        Ok(Kind::Sub(Box::new(Sub { name: Span::default(), is_anonymous: true, parameters, body: self.block()? })))
    }
}
