import { join } from "node:path";

export interface GuideDetails {
  cli: string;
  repository: string;
  dataDir: string;
  logs: string;
  page: string;
  api: string;
  /** With the role read. */
  token: string;
}

/** As one word of a shell command. */
function word(text: string): string {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

export function guide({ cli, repository, dataDir, logs, page, api, token }: GuideDetails): string {
  const paddock = (command: string): string =>
    `${word(process.execPath)} ${word(cli)} ${command} --data-dir ${word(dataDir)}`;
  return `
"hello" serves a page, policy denies "wants-root", and "customer-job" waits for a zone, which this node lacks.
"customer-site" runs in gVisor as soon as that is ready; the lines that begin with "gVisor:" say how far it is.
"notes-store", "notes-migrate" and "notes-web" start in that order. "net-probe" and "shop-api" have no replicas.

Watch it all in the web console. This link signs in, with a token that can only read:
  ${api}/console/#/?token=${token}

In another shell, as root, fetch the page:
  curl ${page}

Run a script in a gVisor sandbox of its own, from the template "run-script". The run waits until gVisor is ready:
  echo 'echo "Hello, $NAME"; uname -srv' | ${paddock("run run-script -p NAME=sandbox")}

Then change MESSAGE, commit, and fetch it again:
  \${EDITOR:-vi} ${word(join(repository, "workloads/internal/hello.yaml"))}
  git -C ${word(repository)} commit -am 'Change the message'

Or add a workload through the API, which judges it and makes the commit. Being untrusted, it too waits for a zone:
  curl -H "Authorization: Bearer $(cat ${word(join(dataDir, "admin.token"))})" -H 'Content-Type: application/json' -d '{"id": "from-api", "image": "busybox:1.37", "memory_mb": 128}' ${api}/workloads

See what runs, and why:
  ${paddock("status")}
  ${paddock("describe wants-root")}
  ${paddock("nodes")}

To try the manual's commands on this fleet, such as "paddock logs hello":
  paddock() { ${word(process.execPath)} ${word(cli)} "$@"; }
  export PADDOCK_DATA_DIR=${word(dataDir)}

Logs are in ${logs}. Ctrl-C stops everything and removes it, the repository too.
The fleet's status follows, and then each line of it that changes.
`;
}
