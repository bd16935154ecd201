/** Values by id, within groups. */
export class Groups<T> {
  readonly #groups = new Map<string, Map<string, T>>();

  of(group: string): T[] {
    return [...(this.#groups.get(group)?.values() ?? [])];
  }

  /** Without the copy that `of` makes, so the group must not change meanwhile. */
  values(group: string): Iterable<T> {
    return this.#groups.get(group)?.values() ?? [];
  }

  /** In the order in which they came to be, or were moved. */
  names(): string[] {
    return [...this.#groups.keys()];
  }

  moveToEnd(group: string): void {
    const members = this.#groups.get(group);
    this.#groups.delete(group);
    if (members) this.#groups.set(group, members);
  }

  sizeOf(group: string): number {
    return this.#groups.get(group)?.size ?? 0;
  }

  get(group: string, id: string): T | undefined {
    return this.#groups.get(group)?.get(id);
  }

  set(group: string, id: string, value: T): void {
    const members = this.#groups.get(group) ?? new Map<string, T>();
    this.#groups.set(group, members.set(id, value));
  }

  clear(): void {
    this.#groups.clear();
  }

  delete(group: string, id: string): void {
    const members = this.#groups.get(group);
    members?.delete(id);
    if (members?.size === 0) this.#groups.delete(group);
  }
}
