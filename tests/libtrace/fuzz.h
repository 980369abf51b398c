/* What the fuzzer's targets share. */
#pragma once

#include "support/error.h"

#include <stddef.h>
#include <stdint.h>

void require(bool holds, const char *what);

/* False if it is refused. */
bool read_trace(const void *data, size_t size, struct error *error);

/* Of the chunks from `offset` on, or no change would get past them. */
void mend_checksums(uint8_t *file, size_t offset, size_t size);

/* The input is as fuzz_seed.py writes it. */
void fuzz_spool(const uint8_t *data, size_t size, bool has_journal);
