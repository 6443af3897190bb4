// Dialogs and uploads, for every page of the panel but the editor.

/** @typedef {{path: string, file: File | null}} Item A file, or with none an empty folder. */
/** @typedef {{status: number, text: string}} Answer The status is 0 if the server was not reached. */

const AT_ONCE = 3;
/** What a desktop leaves in folders. `is_litter` in unzip.rs has the same names. */
const LITTER = /(^|\/)(__MACOSX|\.DS_Store|\._[^/]*|Icon\r|Thumbs\.db|desktop\.ini)(\/|$)/;
const { login, account } = document.body.dataset;
/** @type {(id: string) => any} */
const byId = id => document.getElementById(id);

document.addEventListener("submit", event => {
  const question = event.submitter?.dataset.confirm ?? event.target.dataset.confirm;
  if (question && !confirm(question)) return event.preventDefault();
  // The next person at this browser must not find the editor's drafts.
  if (event.target.getAttribute("action") === "/logout") {
    const drafts = Object.keys(localStorage).filter(key => key.startsWith(`draft:${account}:`));
    const names = drafts.map(key => key.slice(`draft:${account}:`.length)).join(", ");
    if (names && !confirm(`Logging out discards the unsaved text of ${names}.`)) return event.preventDefault();
    drafts.forEach(key => localStorage.removeItem(key));
  }
});

document.addEventListener("click", event => {
  const button = event.target.closest("button");
  const { opens, closes, picks, renames, query } = button?.dataset ?? {};
  if (opens) byId(opens).showModal();
  if (closes !== undefined) button.closest("dialog").close();
  if (picks) byId(picks).click();
  if (renames) {
    const form = byId("rename").querySelector("form");
    form.action = `/files/rename${query}`;
    form.reset();
    form.elements.to.value = renames;
    byId("rename").showModal();
    form.elements.to.select();
  }
});

/**
 * All that a dropped file or folder holds.
 * @param {FileSystemEntry} entry
 * @returns {Promise<Item[]>}
 */
async function itemsIn(entry) {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) return [{ path, file: await new Promise((found, failed) => entry.file(found, failed)) }];
  const reader = entry.createReader();
  let items = [];
  // A folder comes in batches.
  for (let batch; (batch = await new Promise((found, failed) => reader.readEntries(found, failed))).length;) {
    for (const inner of batch) items = items.concat(await itemsIn(inner));
  }
  return items.length ? items : [{ path, file: null }];
}

/**
 * @param {string} address
 * @param {File | null} file
 * @param {AbortSignal} signal
 * @param {(bytes: number) => void} onProgress
 * @returns {Promise<Answer>}
 */
function post(address, file, signal, onProgress) {
  return new Promise(resolve => {
    const request = new XMLHttpRequest();
    request.open("POST", address);
    request.setRequestHeader("X-Login", login);
    request.upload.onprogress = event => onProgress(event.loaded);
    request.onloadend = () => resolve({ status: request.status, text: request.responseText.trim() });
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

/**
 * @param {string} name
 * @returns {Promise<string>} "unpack", "keep" or nothing
 */
function askAboutArchive(name) {
  const dialog = byId("zip");
  byId("zip-name").textContent = name;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

/**
 * @param {"notice" | "problem"} kind
 * @param {string} text
 */
function report(kind, text) {
  byId("outcome").append(Object.assign(document.createElement("p"), { className: kind, textContent: text }));
}

/** @type {(count: number, noun: string) => string} */
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/**
 * Where each item is to be posted.
 * @param {Item[]} items
 * @returns {Promise<(Item & {address: string})[]>}
 */
async function plan(items) {
  const { folder } = byId("uploads").dataset;
  const jobs = [];
  for (const item of items.filter(item => !LITTER.test(item.path))) {
    const choice = item.file && /^[^/]+\.zip$/i.test(item.path) ? await askAboutArchive(item.path) : "keep";
    const address = choice === "unpack"
      ? `/api/unpack?path=${encodeURIComponent(folder)}`
      : `/api/upload?path=${encodeURIComponent(`${folder}/${item.path}`)}${item.file ? "" : "&folder"}`;
    if (choice) jobs.push({ ...item, address });
  }
  return jobs;
}

/**
 * Sends one item, and sees to what the server may ask: to wait, or to agree to a loss.
 * @param {Item & {address: string}} job
 * @param {AbortSignal} signal
 * @param {(bytes: number) => void} onProgress
 * @returns {Promise<Answer>}
 */
async function send({ address, file }, signal, onProgress) {
  const largest = Number(byId("uploads").dataset.largest);
  if (file?.size > largest * 2 ** 20) return { status: 413, text: `An upload may have ${largest} MiB at most.` };
  let answer = await post(address, file, signal, onProgress);
  for (let tries = 1; tries <= 4 && [429, 503].includes(answer.status) && !signal.aborted; tries++) {
    await new Promise(resume => setTimeout(resume, 1000 * tries));
    answer = await post(address, file, signal, onProgress);
  }
  const agrees = answer.status === 409 && confirm(`${answer.text} Go on?`);
  return agrees ? post(`${address}&forever`, file, signal, onProgress) : answer;
}

/** @param {Item[]} items */
async function upload(items) {
  const jobs = await plan(items);
  if (items.length && items.every(item => LITTER.test(item.path))) report("notice", "A desktop's own files are left out.");
  if (!jobs.length) return;
  const box = byId("progress"), stop = new AbortController(), waiting = [...jobs];
  const total = jobs.reduce((sum, job) => sum + (job.file?.size ?? 0), jobs.length);
  const tally = { files: 0, replaced: 0, links: 0 };
  let done = 0, sent = 0, failed = 0;
  const work = async () => {
    for (let job; !stop.signal.aborted && (job = waiting.shift());) {
      let own = 0;
      const advance = bytes => {
        [sent, own] = [sent + bytes - own, bytes];
        box.querySelector("progress").value = sent / total;
      };
      box.querySelector("span").textContent = `Uploading ${job.path} (${++done} of ${jobs.length})`;
      const { status, text } = await send(job, stop.signal, advance);
      advance((job.file?.size ?? 0) + 1);
      if (status === 200) {
        for (const [key, count] of Object.entries(JSON.parse(text))) tally[key] += count;
      } else if (!stop.signal.aborted) {
        if (++failed <= 20) report("problem", `${job.path}: ${text || "The connection was lost."}`);
        // The rest would fail in the same way.
        if (status === 401) stop.abort();
      }
    }
  };
  byId("outcome").replaceChildren();
  box.querySelector("button").onclick = () => stop.abort();
  box.hidden = false;
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  box.hidden = true;
  await refreshListing();
  report(failed || stop.signal.aborted ? "problem" : "notice", [
    `Uploaded ${counted(tally.files, "file")}.`,
    tally.replaced && `${tally.replaced} replaced what was there.`,
    tally.links && `Left out ${counted(tally.links, "link")}.`,
    failed && `${failed} failed.`,
    stop.signal.aborted && "The rest was not sent.",
  ].filter(Boolean).join(" "));
}

async function refreshListing() {
  const html = await fetch(location.href).then(reply => reply.text(), () => "");
  const rows = new DOMParser().parseFromString(html, "text/html").querySelector(".listing tbody");
  if (rows) document.querySelector(".listing tbody").replaceWith(rows);
}

if (byId("uploads")) {
  let queue = Promise.resolve();
  /** @param {Item[] | Promise<Item[]>} items */
  const enqueue = items => {
    queue = queue.then(async () => upload(await items)).catch(error => report("problem", `Upload failed: ${error.message}`));
  };
  for (const input of [byId("pick-files"), byId("pick-folder")]) {
    input.addEventListener("change", () => {
      enqueue([...input.files].map(file => ({ path: file.webkitRelativePath || file.name, file })));
      input.value = "";
    });
  }
  document.addEventListener("dragover", event => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.add("dropping");
  });
  document.addEventListener("dragleave", event => event.relatedTarget || document.body.classList.remove("dropping"));
  document.addEventListener("drop", event => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.remove("dropping");
    // The browser empties the list as soon as this handler returns.
    const found = [...event.dataTransfer.items].filter(item => item.kind === "file").map(item => {
      const entry = item.webkitGetAsEntry(), file = item.getAsFile();
      return entry ? itemsIn(entry) : [{ path: file.name, file }];
    });
    enqueue(Promise.all(found).then(lists => lists.flat()));
  });
  addEventListener("beforeunload", event => byId("progress").hidden || event.preventDefault());
}
