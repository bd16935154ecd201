// Who may call which route, and how often.
import type { Socket } from "node:net";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { covers, type Role } from "../../model/access.ts";
import type { Access, Caller } from "./access.ts";
import { HttpError } from "./errors.ts";
import { type Rate, RateLimit } from "../../lib/rate-limit.ts";

declare module "fastify" {
  interface FastifyContextConfig {
    /** The route takes no API token. */
    open?: boolean;
    /** The least that a token needs. Left out: admin. */
    role?: Role;
  }
  interface FastifyRequest {
    /** Not set on an open route. */
    caller: Caller | undefined;
    /** Who called, for the audit log. */
    actor: string;
  }
  interface FastifyInstance {
    access: Access;
  }
}

/** For what is served and is no part of the API. The API's routes are declared with `route`. */
export const OPEN = { config: { open: true } } as const;

export const PER_TOKEN: Rate = { burst: 2000, perSecond: 200 };
export const FAILED_SIGN_INS: Rate = { burst: 200, perSecond: 2 };
/** The milliseconds for which a tenant's requests may block the event loop. One request about a large tenant takes many. */
export const TIME_PER_TENANT: Rate = { burst: 2000, perSecond: 250 };
/** A quarter of the API's connections. A request that waits, or follows a stream, keeps its own for as long as it likes. */
export const CONNECTIONS_PER_TENANT = 1024;

const NO_TOKEN =
  'send "Authorization: Bearer TOKEN", with the operator\'s admin.token or one from "paddock token create"';

/** Call it before any route is added. */
export function addGuard(app: FastifyInstance, access: Access, now: () => number = () => performance.now()): void {
  const requests = new RateLimit(PER_TOKEN, now);
  const failures = new RateLimit(FAILED_SIGN_INS, now);
  const time = new RateLimit(TIME_PER_TENANT, now);
  const connections = new Map<string, Set<Socket>>();
  app.decorate("access", access).decorateRequest("caller").decorateRequest("actor", "");

  // Only failures are counted and refused, or one bad client would lock out all who share its proxy.
  function refuse(request: FastifyRequest, reply: FastifyReply, why: string): never {
    limit(reply, failures.take(request.ip), "too many failed sign-ins from this address");
    reply.header("www-authenticate", "Bearer");
    throw new HttpError(401, why);
  }

  function countConnection(tenant: string, { raw: { socket } }: FastifyRequest, reply: FastifyReply): void {
    const own = connections.get(tenant) ?? new Set();
    if (own.has(socket) || socket.destroyed) return;
    if (own.size >= CONNECTIONS_PER_TENANT) {
      reply.header("connection", "close");
      limit(reply, 1, `the tenant "${tenant}" has ${CONNECTIONS_PER_TENANT} connections open`);
    }
    connections.set(tenant, own.add(socket));
    socket.once("close", () => own.delete(socket));
  }

  // It goes by the route that matched and not by the URL, and a route is closed unless it says otherwise.
  app.addHook("onRequest", async (request, reply) => {
    const { open, role = "admin", spec } = request.routeOptions.config;
    if (open) return;
    const token = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? "")?.[1];
    const caller = token === undefined ? undefined : await access.callerOf(token);
    const invalid = caller?.invalidReason();
    if (!caller || invalid) refuse(request, reply, invalid ?? NO_TOKEN);
    request.caller = caller;
    request.actor = `${caller.name}@${request.ip}`;
    limit(reply, requests.take(caller.name), `the API token "${caller.name}" makes too many requests`);
    if (caller.tenant !== undefined) countConnection(caller.tenant, request, reply);
    if (request.is404) return;
    const route = `${request.method} ${request.routeOptions.url}`;
    if (caller.tenant !== undefined && spec?.tenant === undefined) {
      throw new HttpError(
        403,
        `${route} is about the whole fleet, and the API token "${caller.name}" is for the tenant "${caller.tenant}"`,
      );
    }
    if (covers(caller.role, role) || (caller.role === "run" && spec?.ownRuns)) return;
    throw new HttpError(403, `${route} needs the role ${role}, and the API token "${caller.name}" has ${caller.role}`);
  });

  // Only a handler's work up to its first `await` is timed, since after that other requests run too.
  app.addHook("onRoute", (options) => {
    const { handler } = options;
    options.handler = function (request, reply) {
      const tenant = request.caller?.tenant;
      if (tenant === undefined) return handler.call(this, request, reply);
      limit(reply, time.take(tenant, 0), `the requests of the tenant "${tenant}" have used up its time`);
      const start = now();
      try {
        return handler.call(this, request, reply);
      } finally {
        time.charge(tenant, now() - start);
      }
    };
  });

  // Checked again, since the token may have expired or been revoked while the body arrived.
  app.addHook("preHandler", async (request, reply) => {
    const invalid = request.caller?.invalidReason();
    if (invalid) refuse(request, reply, invalid);
  });
}

function limit(reply: FastifyReply, waitSeconds: number, cause: string): void {
  if (waitSeconds === 0) return;
  reply.header("retry-after", waitSeconds);
  throw new HttpError(429, `${cause}; try again in ${waitSeconds} s`);
}
