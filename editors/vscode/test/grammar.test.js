// The grammar, through the tokeniser that VS Code uses.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

const file = path.join(__dirname, "../syntaxes/pepa.tmLanguage.json");
const examples = path.join(__dirname, "../../../examples");
const wasm = fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"));
const grammar = new textmate.Registry({
  onigLib: oniguruma.loadWASM(wasm).then(() => oniguruma),
  loadGrammar: async () => textmate.parseRawGrammar(fs.readFileSync(file, "utf8"), file),
}).loadGrammar("source.pepa");

async function tokenise(text) {
  const tokens = [];
  let stack = textmate.INITIAL;
  for (const line of text.split("\n")) {
    const result = (await grammar).tokenizeLine(line, stack);
    tokens.push(...result.tokens.map((each) => [line.slice(each.startIndex, each.endIndex), each.scopes.at(-1)]));
    stack = result.ruleStack;
  }
  return { tokens, depth: stack.depth };
}

const ACTION = "entity.name.function.action";
const PROCESS = "entity.name.type.process";

// A text, a scope, and all the pieces of the text that have that scope
const CASES = [
  ["P' = (go(k + 1), min(r, s)).pick.Été;", ACTION, ["go", "pick"]],
  ["P' = (go(k + 1), min(r, s)).pick.Été;", PROCESS, ["P'", "Été"]],
  ["(P <a, b(k)> Q) / {c}", ACTION, ["a", "b", "c"]],
  ["P <a,\n  b> Q", ACTION, ["a", "b"]],
  ["Q(j) = [j < cap] (up, 1).Q(j + 1) + [j > 0] (down, 1).Q(j - 1);", ACTION, ["up", "down"]],
  ["station cpu servers 4; fcfs cpu; measure m = throughput(go);", ACTION, ["cpu", "cpu", "go"]],
  ["station cpu servers 4; query q = 1; measure = 2;", "storage.type", ["station", "query"]],
  ["servers = 2; sum(k in 1..n: open((a, servers).P))", "keyword.control", ["sum", "in", "open"]],
  ["x = 1.5e-3 + .5 + sum(k in 1..20: r2);", "constant.numeric", ["1.5e-3", ".5", "1", "20"]],
  ["(a, infty).(b, immediate:2).(c, ⊤).Stop[unbounded]", "constant.language", ["infty", "immediate", "⊤", "Stop", "unbounded"]],
  ["query q = quantile(time_to(#Lost), mean);", "support.function", ["quantile", "time_to"]],
  ['"a // b" = P; // one\n% two', "comment.line", ["// one", "% two"]],
  ["/* P\nQ */ R {- S -}", PROCESS, ["R"]],
];

for (const [text, scope, expected] of CASES) {
  test(`${scope} in ${JSON.stringify(text)}`, async () => {
    const { tokens } = await tokenise(text);
    assert.deepEqual(tokens.filter(([, found]) => found === `${scope}.pepa`).map(([piece]) => piece), expected);
  });
}

for (const name of fs.readdirSync(examples).filter((each) => each.endsWith(".pepa"))) {
  test(`every word of ${name} has a scope, and nothing is left open`, async () => {
    const { tokens, depth } = await tokenise(fs.readFileSync(path.join(examples, name), "utf8"));
    assert.deepEqual(tokens.filter(([piece, scope]) => scope === "source.pepa" && /\w/.test(piece)), []);
    assert.equal(depth, 1);
  });
}
