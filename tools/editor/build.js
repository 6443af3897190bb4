// Bundles the editor into templates/panel/, with the licences of what it takes in: `npm ci && npm run build`.

import { readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const BUNDLE = "../../templates/panel/editor.bundle.js";

process.chdir(import.meta.dirname);
const { outputFiles, metafile } = await build({
  entryPoints: ["src/main.js"],
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  metafile: true,
  write: false,
});

/** @type {string[]} */
const packages = Object.keys(metafile.inputs).flatMap(file => file.match(/^node_modules\/((@[^/]+\/)?[^/]+)/)?.[1] ?? []);
/** @type {Map<string, string[]>} */
const byLicence = new Map();
for (const name of new Set(packages.sort())) {
  const text = readFileSync(`node_modules/${name}/LICENSE`, "utf8");
  byLicence.set(text, [...byLicence.get(text) ?? [], name]);
}
const notices = [...byLicence].map(([text, names]) => `${names.join("\n")}\n\n${text.trim()}\n`).join("\n----\n\n");

writeFileSync(BUNDLE.replace(/js$/, "LICENSE"), notices);
writeFileSync(BUNDLE, `// Made by tools/editor/build.js; do not edit.\n${outputFiles[0].text}/*!\n${notices}*/\n`);
