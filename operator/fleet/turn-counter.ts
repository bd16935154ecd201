import type { TurnsView } from "../scheduler/view.ts";

/** Numbers the placements, to know who has waited longest. It is not stored, so the turns start afresh with each leader. */
export class TurnCounter implements TurnsView {
  readonly #byTenant = new Map<string, number>();
  readonly #byTemplate = new Map<string, number>();
  #count = 0;

  lastOfTenant(tenant: string): number {
    return this.#byTenant.get(tenant) ?? 0;
  }

  lastOfTemplate(template: string): number {
    return this.#byTemplate.get(template) ?? 0;
  }

  /** `template` is given if it was a run that was placed. */
  note(tenant: string, template?: string): void {
    this.#byTenant.set(tenant, ++this.#count);
    if (template !== undefined) this.#byTemplate.set(template, this.#count);
  }

  forgetTemplate(template: string): void {
    this.#byTemplate.delete(template);
  }
}
