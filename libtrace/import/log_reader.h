/* Reads the text of a log line by line, through the format that fits it. */
#pragma once

#include "libtrace/import/import.h"
#include "libtrace/import/source.h"

/* Text between two calls. It ends a search through an endless file that is no log. */
#define LOG_MAX_GAP (UINT64_C(64) << 20)

bool log_read(struct import *import, struct source *text, struct trace_writer *writer,
              struct error *error);
