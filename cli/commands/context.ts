import { resolve } from "node:path";
import { ApiRefusal, Client } from "../client.ts";
import { type Context, contextNamed, readContexts, writeContexts } from "../contexts.ts";
import { type Io, printResult, UsageError } from "../io.ts";
import { readSecret } from "../read-secret.ts";
import { type ApiOptions, optionsOf } from "../target.ts";
import { heading, plain, Terminal } from "../terminal.ts";

type Options = ApiOptions & { contextsFile: string };

export async function add(options: Options, io: Io, name: string): Promise<number> {
  const { api, apiToken, apiCaFile, dataDir, contextsFile } = options;
  if (!/^\w[\w.-]{0,62}$/.test(name))
    throw new UsageError("name a context with up to 63 letters, digits, dots and hyphens");
  if (!api && !dataDir) throw new UsageError("give --api, or --data-dir on the operator's machine");
  const others = (await readContexts(contextsFile)).contexts.filter((each) => each.name !== name);
  const token = apiToken ?? (dataDir ? undefined : await readSecret(io, "API token: "));
  if (token?.trim() === "") throw new UsageError("give the API token on standard input, or as PADDOCK_API_TOKEN");

  const context: Context = {
    name,
    api: api === undefined ? undefined : [api].flat(2),
    api_token: token?.trim(),
    api_ca_file: apiCaFile && resolve(apiCaFile),
    data_dir: dataDir && resolve(dataDir),
  };
  await new Client(optionsOf(context)).get("/source").catch((error: unknown) => {
    // A token with the role run is valid, though it may not read this route.
    if (!(error instanceof ApiRefusal && error.status === 403)) throw error;
  });
  await writeContexts(contextsFile, { current: name, contexts: [...others, context] });
  printResult(io, options, { current: name }, [
    plain(`${name} is saved in ${contextsFile}, and is the current context`),
  ]);
  return 0;
}

export async function use(options: Options, io: Io, name: string): Promise<number> {
  const saved = await readContexts(options.contextsFile);
  await writeContexts(options.contextsFile, { ...saved, current: contextNamed(saved, name).name });
  printResult(io, options, { current: name }, [plain(`${name} is the current context`)]);
  return 0;
}

export async function remove(options: Options, io: Io, name: string): Promise<number> {
  const saved = await readContexts(options.contextsFile);
  const removed = contextNamed(saved, name);
  const current = saved.current === name ? null : saved.current;
  await writeContexts(options.contextsFile, { current, contexts: saved.contexts.filter((each) => each !== removed) });
  const note = removed.api_token ? '; its token works until "paddock token revoke"' : "";
  printResult(io, options, { current }, [plain(`${name} is removed${note}`)]);
  return 0;
}

export async function list(options: Options, io: Io): Promise<number> {
  const { current, contexts } = await readContexts(options.contextsFile);
  const rows = contexts.map(({ name, api, data_dir }) => [
    name === current ? "*" : "",
    name,
    api?.join(", ") ?? data_dir ?? "",
  ]);
  const lines =
    rows.length === 0
      ? ['No contexts. Save one with "paddock context add".']
      : new Terminal(io).table([heading("CURRENT", "NAME", "OPERATOR"), ...rows]);
  printResult(io, options, { current, contexts: contexts.map((each) => ({ ...each, api_token: undefined })) }, lines);
  return 0;
}
