//! What `ms2 doc` and editors say of each built-in function. The tests hold it to the functions, and run its examples.

pub struct Entry {
    /// `[name]` is an optional argument, and `...` any number more.
    pub signature: &'static str,
    pub about: &'static str,
    /// A whole program. It is empty where `ms2 run` could show nothing.
    pub example: &'static str,
    pub output: &'static str,
}

impl Entry {
    pub fn name(&self) -> &'static str {
        self.signature.split('(').next().unwrap_or_default()
    }

    const fn prints(self, example: &'static str, output: &'static str) -> Self {
        Self { example, output, ..self }
    }
}

const fn entry(signature: &'static str, about: &'static str) -> Entry {
    Entry { signature, about, example: "", output: "" }
}

pub fn functions() -> impl Iterator<Item = &'static Entry> {
    CHAPTERS.iter().flat_map(|(_, entries)| *entries)
}

pub const CHAPTERS: &[(&str, &[Entry])] = &[
    ("Values", VALUES),
    ("Arrays and hashes", ARRAYS_AND_HASHES),
    ("Text", TEXT),
    ("Files", FILES),
    ("Code and threads", CODE_AND_THREADS),
    ("The web", THE_WEB),
    ("Outside the home", OUTSIDE_THE_HOME),
];

const VALUES: &[Entry] = &[
    entry("size(value)", "The characters in a scalar, or the items in an array. For a hash use `hsize`.")
        .prints("print(size('tea'));", "3"),
    entry("clone(value)", "A deep copy.").prints("a = [1]; b = clone(a); b[0] = 2; print(a[0]);", "1"),
    entry("cmp(a, b)", "-1, 0 or 1. Scalars compare by text, and containers by size and then by item.")
        .prints("print(cmp('a', 'b'));", "-1"),
    entry("is_exec(value)", "1 for a sub or a built-in function, or else NULL.").prints("print(is_exec(print));", "1"),
    entry("is_hash(value)", "1 for a hash, or else NULL.").prints("print(is_hash({ a: 1 }));", "1"),
    entry("is_array(value)", "1 for an array, but also for a hash or a sub, so ask about those first.")
        .prints("print(is_array([1]));", "1"),
    entry("print(...)", "Writes the values to `STDOUT`. NULL shows as `[NULL]`.").prints("print('a', 1);", "a1"),
    entry("dump(value)", "Prints a value as source.").prints("dump(NULL);", "NULL;"),
    entry("dumper(value)", "A value as source.").prints("print(dumper(NULL));", "NULL;"),
];

const ARRAYS_AND_HASHES: &[Entry] = &[
    entry("push(array, ...)", "Adds items at the end.").prints("a = [1]; push(a, 2, 3); print(a ~ ',');", "1,2,3"),
    entry("pop(array)", "Removes the last item, and gives it.").prints("print(pop([1, 2]));", "2"),
    entry("shift(array)", "Removes the first item, and gives it.").prints("print(shift([1, 2]));", "1"),
    entry("ins(array, value, at)", "Inserts an item, and gives it.")
        .prints("a = [1, 3]; ins(a, 2, 1); print(a ~ ',');", "1,2,3"),
    entry("adel(array, at)", "Deletes an item, and gives it.").prints("print(adel([7, 8], 1));", "8"),
    entry("expand(array, at, count)", "Inserts NULLs, and gives the array.")
        .prints("print(size(expand([1], 0, 2)));", "3"),
    entry("collapse(array, at, count)", "Deletes items, and gives the array.")
        .prints("print(collapse([1, 2, 3], 0, 2) ~ ',');", "3"),
    entry(
        "queue(array, value, most)",
        "Pushes a value. If that makes more than `most`, the first item goes, and is given.",
    )
    .prints("print(queue([1, 2], 3, 2));", "1"),
    entry("seek(array, value, [step])", "The subscript of a value, or -1.")
        .prints("print(seek(['a', 'b'], 'b'));", "1"),
    entry(
        "sort(array, [f])",
        "A sorted deep copy. `f(x, y)` is positive if `y` goes first. Equal items keep their order.",
    )
    .prints("print(sort([10, 9], sub (x, y) { x - y; }) ~ ',');", "9,10"),
    entry(
        "map(container, f)",
        "An array of what the sub or hash `f` gives for each item. Over a hash, the call is `f(key, value)`.",
    )
    .prints("print(map(['a', 'b'], uc) ~ ',');", "A,B"),
    entry("grep(container, test)", "The items or pairs that pass a sub or a pattern; NULL for none.")
        .prints("print(grep(['ant', 'bee'], '/^b/') ~ ',');", "bee"),
    entry("hmap(container, f)", "A hash of the `[ key, value ]` pairs that `f` gives.")
        .prints("h = hmap(['ant'], sub (w) { [w, size(w)]; }); print(h.ant);", "3"),
    entry("join(container, [other])", "The same as `container ~ other`.").prints("print(join([1, 2], '-'));", "1-2"),
    entry("hsize(hash)", "The number of pairs.").prints("print(hsize({ a: 1, b: 2 }));", "2"),
    entry("exists(hash, key)", "Whether the hash has the key.").prints("print(exists({ a: NULL }, 'a'));", "1"),
    entry("keys(hash)", "The keys, in the order of insertion until one is deleted.")
        .prints("print(keys({ b: 1, a: 2 }) ~ ',');", "b,a"),
    entry("hdel(hash, key)", "Deletes a pair, and gives its value.").prints("print(hdel({ a: 5 }, 'a'));", "5"),
    entry("new(...)", "A deep copy of the hashes, merged.").prints("h = new({ a: 1 }, { a: 2 }); print(h.a);", "2"),
];

const TEXT: &[Entry] = &[
    entry("split(text, [separator])", "The pieces or, with no separator, the characters.")
        .prints("print(split('a:b', ':') ~ '+');", "a+b"),
    entry("splice(text, new, at, count)", "`[ changed text, removed text ]`. A count of -1 removes the rest.")
        .prints("print(splice('cart', 'o', 1, 2) ~ ' ');", "cot ar"),
    entry("slice(text, at, [count])", "The characters from `at`, which counts from the end if it is negative.")
        .prints("print(slice('teapot', -3));", "pot"),
    entry("uc(text)", "In upper case.").prints("print(uc('tea'));", "TEA"),
    entry("lc(text)", "In lower case.").prints("print(lc('TEA'));", "tea"),
    entry("tr(text, from, to)", "Replaces each character in `from` with the one at its place in `to`.")
        .prints("print(tr('cat', 'ac', 'od'));", "dot"),
    entry("chr(code)", "The character with this code.").prints("print(chr(65));", "A"),
    entry("ord(text)", "The code of the first character.").prints("print(ord('A'));", "65"),
    entry("sprintf(format, ...)", "Formats values, or an array of them. It knows `%d i u x X o b f e g s c %`.")
        .prints("print(sprintf('%03d', 7));", "007"),
    entry(
        "sscanf(text, format, [at])",
        "An array of the fields that are not empty. It knows `%d i u f x s S c n [set] [^set]`.",
    )
    .prints("print(sscanf('3x4', '%dx%d') ~ ',');", "3,4"),
    entry(
        "regex(text, pattern, [at])",
        "The match of `/pattern/flags`, all matches with `g`, or NULL. With no arguments, the offset and \
         length of the last.",
    )
    .prints("print(regex('no. 42', '/[0-9]+/'));", "42"),
    entry(
        "sregex(text, pattern, by, [at])",
        "Replaces matches by a sub, a hash, or text in which `&` is the match. With no arguments, how many \
         were last replaced.",
    )
    .prints("print(sregex('a b', '/[a-z]/g', '(&)'));", "(a) (b)"),
    entry("gettext(text)", "The translation from the hash `__I18N__` or the domain's catalogue, or else the text.")
        .prints("__I18N__ = { tea: 'Tee' }; print(gettext('tea'));", "Tee"),
    entry("gettext_domain(name, folder)", "Has `gettext` read `folder/LANGUAGE/LC_MESSAGES/name.mo`.")
        .prints("gettext_domain('shop', 'locale'); print(gettext('tea'));", "tea"),
];

const FILES: &[Entry] = &[
    entry("open(name, mode)", "A stream, or NULL with the reason in `ERRNO`. The modes are C's.")
        .prints("print(open('absent', 'r') ~ 'none');", "none"),
    entry("close(stream)", "Closes a stream.")
        .prints("f = open('n', 'w'); write(f, 'a'); close(f); print(read(open('n', 'r')));", "a"),
    entry("read(stream)", "A line with its ending, or NULL at the end.")
        .prints("f = open('n', 'w+'); write(f, 'a'); fseek(f, 0, 0); print(read(f));", "a"),
    entry("write(stream, ...)", "Writes the values, and gives the number of bytes.")
        .prints("write(STDOUT, 'a', 'b');", "ab"),
    entry("getchar(stream)", "One byte, with no conversion.")
        .prints("f = open('n', 'w+'); write(f, 'ab'); fseek(f, 0, 0); print(getchar(f));", "a"),
    entry("putchar(stream, character)", "Writes one byte; `''` writes a zero.").prints("putchar(STDOUT, 'a');", "a"),
    entry("fseek(stream, offset, whence)", "Moves to an offset from the start (0), from here (1) or from the end (2).")
        .prints("f = open('n', 'w+'); write(f, 'ab'); fseek(f, 1, 0); print(read(f));", "b"),
    entry("ftell(stream)", "The offset in the file.")
        .prints("f = open('n', 'w'); write(f, 'ab'); print(ftell(f));", "2"),
    entry("encoding([name])", "Sets the encoding of the streams opened after it. Gives 0, or -1 for an unknown name.")
        .prints("print(encoding('latin1'));", "0"),
    entry(
        "stat(name)",
        "Device, inode, mode, links, user, group, rdev, size, atime, mtime, ctime, block size, blocks and the \
         full name; or NULL.",
    )
    .prints("close(open('n', 'w')); s = stat('n'); print(s[7]);", "0"),
    entry("glob(pattern, [folder])", "The names that match, sorted. A folder's ends in `/`.")
        .prints("close(open('a.txt', 'w')); print(glob('*.txt') ~ ',');", "a.txt"),
    entry("unlink(name)", "Deletes a file. Gives NULL, or 1 on failure.").prints("print(unlink('absent'));", "1"),
    entry("rename(from, to)", "Moves a file. Gives 0 or -1.").prints("print(rename('absent', 'other'));", "-1"),
    entry("chdir(name)", "Changes the current folder, inside the home. Gives 0 or -1.")
        .prints("print(chdir('/'));", "0"),
    entry("chmod(name, mode)", "Sets a file's permissions. Gives 0 or -1.")
        .prints("close(open('n', 'w')); print(chmod('n', 0600));", "0"),
    entry("chown(name, user, group)", "Sets a file's owner. A change needs `ms2 run --unconfined`."),
];

const CODE_AND_THREADS: &[Entry] = &[
    entry("eval(code, ...)", "Runs text or a sub. On an error it gives NULL and sets `ERROR`.")
        .prints("print(eval('6 * 7;'));", "42"),
    entry("error(value)", "Raises an error. Outside `eval`, `error(NULL)` ends the program quietly.")
        .prints("eval(sub { error('no'); }); print(ERROR); ERROR = NULL;", "no"),
    entry("compile(text)", "Gives a sub.").prints("f = compile('1 + 1;'); print(f());", "2"),
    entry("load(name)", "Runs the first such file in the folders of `INC`, which starts empty.")
        .prints("f = open('lib', 'w'); write(f, 'n = 3;'); close(f); INC = ['.']; load('lib'); print(n);", "3"),
    entry("mutex()", "A lock for threads.").prints("m = mutex(); mutex_lock(m); print('held');", "held"),
    entry("mutex_lock(mutex)", "Waits until the lock is free, and takes it.")
        .prints("m = mutex(); mutex_lock(m); print('held');", "held"),
    entry("mutex_unlock(mutex)", "Frees the lock.")
        .prints("m = mutex(); mutex_lock(m); mutex_unlock(m); mutex_lock(m); print('again');", "again"),
    entry("semaphore([count])", "A counter that threads can wait on.")
        .prints("s = semaphore(1); semaphore_wait(s); print('passed');", "passed"),
    entry("semaphore_wait(semaphore)", "Waits until the count is above 0, and lowers it.")
        .prints("s = semaphore(1); semaphore_wait(s); print('passed');", "passed"),
    entry("semaphore_post(semaphore)", "Raises the count.")
        .prints("s = semaphore(); semaphore_post(s); semaphore_wait(s); print('passed');", "passed"),
    entry("sleep(milliseconds)", "Waits, while other threads go on.").prints("sleep(1); print('awake');", "awake"),
    entry("time()", "The seconds since 1970.").prints("print(time() > 0);", "1"),
    entry("random(count)", "A whole number from 0 to below `count`.").prints("print(random(1));", "0"),
    entry("getenv(name)", "A CGI variable, or NULL.").prints("print(getenv('REQUEST_METHOD'));", "GET"),
    entry("strftime(format, [time])", "A time as in C, in English and the account's zone.")
        .prints("print(strftime('%Y', 1000000000));", "2001"),
    entry(
        "MPDM([settings])",
        "A hash of `count`, `version` and `hash_buckets`. A hash that is given can set the last.",
    )
    .prints("print(exists(MPDM(), 'version'));", "1"),
];

const THE_WEB: &[Entry] = &[
    entry("cgi_field(name, [skip])", "A field of the query or the form, or NULL.")
        .prints("print(cgi_field('name') || 'stranger');", "stranger"),
    entry("cgi_fields()", "A hash of all the fields.").prints("print(hsize(cgi_fields()));", "0"),
    entry("cgi_cookie(name)", "A cookie, or NULL.").prints("print(cgi_cookie('theme') || 'light');", "light"),
    entry(
        "cgi_set_cookie(name, value, [expires], [attributes])",
        "Sets a cookie. `expires` is a `time()`; `attributes` is like `'HttpOnly; SameSite=Lax'`.",
    )
    .prints("cgi_set_cookie('theme', 'dark', time() + 3600);", ""),
    entry("cgi_header(name, value)", "Sets a header, until 64 KiB have been printed.")
        .prints("cgi_header('Content-Type', 'text/plain');", ""),
    entry("cgi_status(code)", "Sets the status, until 64 KiB have been printed.").prints("cgi_status(201);", ""),
    entry("cgi_redirect(url)", "Sends the visitor to another address."),
    entry(
        "cgi_flush()",
        "Sends the headers and the output so far. Gives 1, or 0 once the visitor is known to have left.",
    )
    .prints("print(cgi_flush());", "1"),
    entry("cgi_html(text)", "Escapes text for a page.").prints("print(cgi_html('a < b'));", "a &lt; b"),
    entry("cgi_url(text)", "Escapes text for an address.").prints("print(cgi_url('a&b'));", "a%26b"),
];

const OUTSIDE_THE_HOME: &[Entry] = &[
    entry("popen(command, mode)", "A stream to or from a shell command. It needs `ms2 run --unconfined`."),
    entry("popen2(command)", "`[ reader, writer ]` for a shell command. It needs `ms2 run --unconfined`."),
    entry("pclose(stream)", "Closes a stream from `popen`, and gives the wait status."),
    entry("connect(host, service)", "A stream to a TCP port. It needs `ms2 run --unconfined`."),
    entry("bincall(address)", "Always an error: the original calls machine code."),
];
