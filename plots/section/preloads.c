/* The lines that run a program under each winner. */
#include "plots/section/page.h"
#include "plots/text.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static void write_setting(FILE *out, const char *name, const char *value)
{
    char *setting = xasprintf("%s%s", name, value);
    fputc(' ', out);
    write_shell_word(out, setting);
    free(setting);
}

/* The loader splits LD_PRELOAD at spaces and colons, but its search path only at colons. */
static void write_preload(FILE *out, const char *library)
{
    const char *slash = strrchr(library, '/');
    if (slash && strchr(library, ' ')) {
        char *folder = xasprintf("%.*s", (int)(slash - library), library);
        write_setting(out, "LD_LIBRARY_PATH=", folder);
        free(folder);
        library = slash + 1;
    }
    write_setting(out, "LD_PRELOAD=", library);
}

static char *preload_lines(const struct allocator_result *allocator, const char *own_malloc)
{
    /* A malloc that the program links comes before glibc's, unless glibc is preloaded. */
    const char *library = *allocator->library || !*own_malloc ? allocator->library : "libc.so.6";
    struct text_buffer lines;
    FILE *out = text_buffer_open(&lines);
    fputs("# ", out);
    write_one_line(out, allocator->name);
    if (*own_malloc) {
        fputs(", in place of the program's own ", out);
        write_one_line(out, own_malloc);
    }
    if (strchr(library, ':') || strchr(basename(library), ' '))
        fputs(": the loader cannot take this path; first copy the library to a plainer one", out);
    bool needs_settings = *library || allocator->environment_count;
    fputs(needs_settings ? "\nenv" : "\n", out);
    if (*library)
        write_preload(out, library);
    for (size_t i = 0; i < allocator->environment_count; i++) {
        /* env would take anything else for an option, or for the program. */
        const char *setting = allocator->environment[i];
        if (*setting != '-' && strchr(setting, '='))
            write_setting(out, "", setting);
    }
    fputs(needs_settings ? " ./your-program" : "./your-program", out);
    return text_buffer_close(&lines);
}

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
        char *lines = winner ? preload_lines(winner, trace->own_malloc) : NULL;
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
