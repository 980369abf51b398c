/* The lines that run a program under each winner. */
#include "plots/recipe.h"
#include "plots/section/page.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static void add_own_mallocs(struct page *page, const struct outline *outline)
{
    for (size_t i = 0; i < outline->count; i++) {
        const struct trace_result *trace = outline->chapters[i].trace;
        if (*trace->own_malloc)
            document_add(&page->document, BLOCK_ITEM,
                         "%s links its own malloc, %s, and runs on that unless another is "
                         "preloaded. Savings are against %s, the baseline. Calls to that "
                         "library's own interface still go to it under a preload.",
                         outline->chapters[i].label, trace->own_malloc, trace->allocators[0].name);
    }
}

void add_preloads(struct page *page, const struct outline *outline)
{
    char **recipes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < outline->count * MEASURES; i++) {
        const struct trace_result *trace = outline->chapters[i / MEASURES].trace;
        const struct allocator_result *winner = winner_of((enum measure)(i % MEASURES), trace);
        char *lines = winner ? recipe_for(RECIPE_SHELL, winner, trace->own_malloc) : NULL;
        size_t known = 0;
        while (lines && known < count && strcmp(recipes[known], lines) != 0)
            known++;
        if (lines && known == count) {
            recipes = xreallocarray(recipes, count + 1, sizeof *recipes);
            recipes[count++] = lines;
        } else {
            free(lines);
        }
    }
    struct text_buffer code;
    FILE *out = text_buffer_open(&code);
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "%s%s", i ? "\n" : "", recipes[i]);
        free(recipes[i]);
    }
    free(recipes);
    if (*text_buffer_close(&code)) {
        document_add(&page->document, BLOCK_PARAGRAPH, "To run your program under one of these:");
        document_add(&page->document, BLOCK_CODE, "%s", code.bytes);
    }
    free(code.bytes);
    add_own_mallocs(page, outline);
}
