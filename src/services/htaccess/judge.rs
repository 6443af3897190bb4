//! Holds one visitor against a policy's lists and requirements.

use std::collections::{HashMap, HashSet};

use super::case::{Case, Stop};
use super::policy::{Lists, Policy};
use super::rules::{Merging, Requirement, SetVariables, Who, names_method};
use crate::limits::{Fuel, Halt};
use crate::services::hosts::Hosts;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    /// What a negated requirement says of those whom it does not name: it lets nobody in by itself.
    Neutral,
    DependsOnUser,
}

impl Answer {
    fn join(self, other: Self, needs_both: bool) -> Self {
        let (decisive, weakest) = if needs_both { (Self::No, Self::Yes) } else { (Self::Yes, Self::No) };
        [decisive, Self::DependsOnUser, weakest].into_iter().find(|one| [self, other].contains(one)).unwrap_or(self)
    }
}

pub struct Judge<'a> {
    policy: &'a Policy<'a>,
    case: &'a Case<'a>,
    pub fuel: &'a mut Fuel,
    /// Worked out when first wanted.
    variables: Option<HashMap<&'a str, &'a str>>,
    /// The user, and their groups.
    pub member: Option<(&'a str, HashSet<String>)>,
}

impl<'a> Judge<'a> {
    pub fn new(policy: &'a Policy<'a>, case: &'a Case<'a>, fuel: &'a mut Fuel) -> Self {
        Self { policy, case, fuel, variables: None, member: None }
    }

    pub fn is_listed(&mut self) -> Result<bool, Stop> {
        let Lists { denies_by_default, allowed, denied } = &self.policy.lists;
        let mut is_among = |list: &[&[Who]]| self.is_any(list.iter().copied().flatten());
        Ok(if *denies_by_default {
            is_among(allowed)? && !is_among(denied)?
        } else {
            !is_among(denied)? || is_among(allowed)?
        })
    }

    fn is_any<'w>(&mut self, list: impl Iterator<Item = &'w Who>) -> Result<bool, Stop> {
        let (case, mut needs_name) = (self.case, false);
        for who in list {
            self.fuel.progress(if matches!(who, Who::Hosts(Hosts::Range(..))) { 8 } else { 1_000 })?;
            let fits = match who {
                Who::Hosts(hosts @ Hosts::Names(_)) => {
                    needs_name |= case.host_name.is_none();
                    // To Apache, a domain stands for all the names in it.
                    let domains = case.host_name.flatten().map(|name| {
                        std::iter::successors(Some(name), |name| name.split_once('.').map(|(_, domain)| domain))
                    });
                    domains.into_iter().flatten().any(|domain| hosts.has_name(domain))
                }
                Who::Hosts(hosts) => {
                    hosts.is_everybody() || case.visit.address.is_some_and(|own| hosts.has_address(own))
                }
                Who::Variable(name, wanted) => self.variables()?.contains_key(name.as_str()) == *wanted,
                Who::Methods(methods) => names_method(methods, case.method),
                Who::Https => case.visit.https,
            };
            if fits {
                return Ok(true);
            }
        }
        if needs_name { Err(Stop::NeedsHostName) } else { Ok(false) }
    }

    fn variables(&mut self) -> Result<&HashMap<&'a str, &'a str>, Halt> {
        if self.variables.is_none() {
            let mut variables: HashMap<&str, &str> = HashMap::new();
            for SetVariables { attribute, pattern, values } in &self.policy.variables {
                self.fuel.progress(100 * values.len())?;
                let fits = match variables.get(attribute.as_str()) {
                    Some(value) => pattern.is_in(value.as_bytes(), self.fuel)?,
                    None => self.case.fits(attribute, pattern, self.fuel)?,
                };
                for (name, value) in values.iter().filter(|_| fits) {
                    match value {
                        Some(value) => variables.insert(name, value),
                        None => variables.remove(name.as_str()),
                    };
                }
            }
            self.variables = Some(variables);
        }
        Ok(self.variables.get_or_insert_default())
    }

    pub fn requirements(&mut self) -> Result<Answer, Stop> {
        self.policy.requirements.iter().try_fold(Answer::Neutral, |so_far, (merging, required)| {
            Ok(so_far.join(self.joined(required.iter().copied(), false)?, *merging == Merging::And))
        })
    }

    fn joined<'r>(
        &mut self,
        parts: impl IntoIterator<Item = &'r Requirement>,
        needs_all: bool,
    ) -> Result<Answer, Stop> {
        parts.into_iter().try_fold(Answer::Neutral, |so_far, part| Ok(so_far.join(self.answer(part)?, needs_all)))
    }

    fn answer(&mut self, requirement: &Requirement) -> Result<Answer, Stop> {
        let is_met = match (requirement, &self.member) {
            (Requirement::All(parts), _) => return self.joined(parts, true),
            (Requirement::Any(parts), _) => return self.joined(parts, false),
            (Requirement::Not(inner), _) => {
                return Ok(match self.answer(inner)? {
                    Answer::Yes => Answer::No,
                    Answer::No | Answer::Neutral => Answer::Neutral,
                    Answer::DependsOnUser => Answer::DependsOnUser,
                });
            }
            (Requirement::Visitors(who), _) => self.is_any(who.iter())?,
            (_, None) => return Ok(Answer::DependsOnUser),
            (Requirement::ValidUser, Some(_)) => true,
            (Requirement::Users(names), Some((user, _))) => names.iter().any(|name| name == user),
            (Requirement::Groups(names), Some((_, own))) => names.iter().any(|name| own.contains(&name.to_lowercase())),
        };
        Ok(if is_met { Answer::Yes } else { Answer::No })
    }
}
