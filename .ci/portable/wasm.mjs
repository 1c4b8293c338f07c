// Runs the `main` of a wasm module. Its only imports are for the hasher's seed, and do nothing here.
import { readFileSync } from "node:fs";

const nothing = new Proxy({}, { get: () => () => 0 });
const imports = new Proxy({}, { get: () => nothing });
const { instance } = await WebAssembly.instantiate(readFileSync(process.argv[2]), imports);
process.exitCode = instance.exports.main(0, 0);
console.log(`wasm ended with status ${process.exitCode}`);
