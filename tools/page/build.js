// Bundles the libraries into the package, each with its licence. Run: npm install && node build.js

import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const outdir = "../../kompart/web/static/vendor";
const options = { entryPoints: ["libraries.js"], bundle: true, minify: true, format: "esm", metafile: true, outdir };
const { metafile } = await build({ ...options, banner: { js: "// Third-party code, bundled by tools/page. See LICENSES.txt." } });

const folders = Object.keys(metafile.inputs).map((path) => path.match(/^node_modules\/(@[^/]+\/)?[^/]+/)?.[0]);
const notices = [...new Set(folders)].filter(Boolean).sort().map((folder) => {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const licence = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  return `${name} ${version}\n\n${readFileSync(`${folder}/${licence}`, "utf8").trim()}\n`;
});
writeFileSync(`${outdir}/LICENSES.txt`, notices.join("\n\n"));
