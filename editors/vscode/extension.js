// Starts `pepaqn lsp` for PEPA files, and again whenever its settings change.
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

async function start() {
  const settings = vscode.workspace.getConfiguration("pepaqn");
  const command = settings.get("command");
  client = new LanguageClient(
    "pepaqn",
    "PEPA",
    { command, args: ["lsp"] },
    { documentSelector: [{ language: "pepa" }], initializationOptions: { maxStates: settings.get("maxStates") } },
  );
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(
      `Could not start "${command} lsp". Run pip install "pepaqn[editor]", and set pepaqn.command to the program's path.`,
    );
  }
}

async function deactivate() {
  if (client?.isRunning()) {
    await client.dispose();
  }
}

async function restart() {
  await deactivate();
  await start();
}

async function activate(context) {
  context.subscriptions.push(
    vscode.commands.registerCommand("pepaqn.restart", restart),
    vscode.workspace.onDidChangeConfiguration((change) => change.affectsConfiguration("pepaqn") && restart()),
  );
  await start();
}

module.exports = { activate, deactivate };
