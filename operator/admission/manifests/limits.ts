export const MIB = 1024 * 1024;

export const MAX_FILE_BYTES = 8 * MIB;
/** For each of the three folders. Git stores a repeated file once, so the repository's size does not bound this. */
export const MAX_FOLDER_BYTES = 128 * MIB;
/** For each of the three folders. A document with several problems counts once for each. */
export const MAX_RESOURCES = 50_000;
/** A schedule takes the operator's time whenever it is due, so it counts as so many resources. */
export const SCHEDULE_WEIGHT = 50;
/** A template counts as so many more resources for each millisecond that checking its patterns may take. */
export const WEIGHT_PER_PATTERN_MS = 4;
/** Of all workloads together. It is above MAX_RESOURCES, so a workload of one replica always fits. */
export const MAX_TOTAL_REPLICAS = 500_000;
/** Keys, values, punctuation and spaces. The parser holds a document whole, at some hundred bytes for each. */
export const MAX_DOCUMENT_TOKENS = 1_000_000;
export const MAX_DEPTH = 32;
/** What aliases may add to one resource, and to one file, with each value counted as its text and VALUE_BYTES. */
export const MAX_RESOURCE_EXPANSION = MIB;
export const MAX_FILE_EXPANSION = 32 * MIB;
export const VALUE_BYTES = 32;
export const MAX_PROBLEMS_PER_DOCUMENT = 50;
/** Past this a file is not a manifest with mistakes but something else, and is read no further. */
export const MAX_PROBLEMS_PER_FILE = 20_000;

/** Each Secret is stored with its whole file. */
export const MAX_SOPS_FILE_BYTES = MIB;
export const MAX_SECRETS_PER_FILE = 32;
/** For one workload. With its inline files, variables and arguments, an assignment stays under half a message. */
export const MAX_SECRET_BYTES = MIB;
/** Naming a cycle at each of its members takes space that grows with the square of its length. */
export const MAX_NAMED_CYCLE = 100;
