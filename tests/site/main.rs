//! ms2 as its users meet it: through HTTP and the command line.

#[path = "../support/mod.rs"]
mod support;

mod accounts;
mod addresses;
mod backups;
mod browser;
mod command_line;
mod compression;
mod dbm;
mod deployment;
mod encodings;
mod htaccess;
mod http2;
mod https;
mod images;
mod includes;
mod isolation;
mod language;
mod layout;
mod limits;
mod lint;
mod mail;
mod mysql;
mod operations;
mod pages;
mod properties;
mod public_scripts;
mod rates;
mod records;
mod requests;
mod responses;
mod restarts;
mod rewrites;
mod sandbox;
mod search;
mod services;
mod sisters;
mod visitors;
