/* File mappings that cannot raise a signal: SIGXFSZ is avoided by asking first, and SIGBUS by
 * having the kernel find room for every page before it is written. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Creates or opens a private file of `file_bytes` and maps `map_bytes` of it. No descriptor stays
 * open, but the file has a shared flock for as long as any of it is mapped. Sets errno on failure.
 */
void *shared_file_map(const char *path, int open_flags, size_t file_bytes, size_t map_bytes);

/* RLIMIT_FSIZE. */
uint64_t largest_file_bytes(void);

/* False if the disk has no room for the pages. They must lie inside the file. */
bool shared_file_prefault(void *start, size_t bytes);
