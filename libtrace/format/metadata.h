/* The payloads that open and close an image, each written and read side by side. A reader ignores
 * bytes after the fields that it knows. */
#pragma once

#include "libtrace/format/image.h"
#include "support/bytes.h"

void metadata_put_origin(struct buffer *payload, const struct trace_origin *origin,
                         uint64_t time_step);
void metadata_put_summary(struct buffer *payload, const struct trace_image *image);
void metadata_put_missed(struct buffer *payload, const struct trace_missed *missed);

/* These leave strings in the image for metadata_free, even when they fail. */
bool metadata_take_origin(struct cursor *payload, uint32_t version, struct trace_image *image);
bool metadata_take_summary(struct cursor *payload, uint32_t version, struct trace_image *image);

/* Gives what no summary has told its value for "unknown". */
void metadata_complete(struct trace_image *image);

void metadata_free(struct trace_image *image);

/* The name is the caller's to free, even on failure. */
bool metadata_take_missed(struct cursor *payload, struct trace_missed *missed);
