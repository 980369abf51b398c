/* One step of zlib between two sources, for gzip files and zip members alike. */
#pragma once

#include "libtrace/import/source.h"

#define ZLIB_CONST
#include <zlib.h>

/* Inflates from the inner source into the buffer. Sets *stream_ended after a stream's last byte,
 * and marks the source cut if its input ends before that. */
bool source_inflate(struct source *source, z_stream *stream, size_t room, bool *stream_ended,
                    struct error *error);

/* Wraps *source, which starts with a zip's first header. */
bool source_unzip(struct source **source, struct error *error);
