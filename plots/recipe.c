#include "plots/recipe.h"

#include "plots/text.h"
#include "support/memory.h"
#include "support/string_list.h"
#include "support/text_buffer.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

const char *recipe_title(enum recipe_form form)
{
    static const char *const titles[RECIPE_FORMS] = {"In a shell", "In a systemd unit",
                                                     "In a Dockerfile"};
    return titles[form];
}

/* The loader splits LD_PRELOAD at spaces and colons, but its search path only at colons. */
static struct string_list list_settings(const struct allocator_result *allocator,
                                        const char *library)
{
    struct string_list settings = {0};
    const char *slash = strrchr(library, '/');
    if (slash && strchr(library, ' ')) {
        string_list_add(&settings,
                        xasprintf("LD_LIBRARY_PATH=%.*s", (int)(slash - library), library));
        library = slash + 1;
    }
    if (*library)
        string_list_add(&settings, xasprintf("LD_PRELOAD=%s", library));
    for (size_t i = 0; i < allocator->environment_count; i++) {
        /* env would take anything else for an option, or for the program. */
        const char *setting = allocator->environment[i];
        if (*setting != '-' && strchr(setting, '='))
            string_list_add(&settings, xstrdup(setting));
    }
    return settings;
}

static void write_command(FILE *out, const struct string_list *settings)
{
    fputs(settings->count ? "\nenv " : "\n", out);
    for (size_t i = 0; i < settings->count; i++) {
        write_shell_word(out, settings->items[i]);
        fputc(' ', out);
    }
    fputs("./your-program", out);
}

static void write_file_line(FILE *out, enum recipe_form form, const char *setting)
{
    int length = 0;
    while (isalnum((unsigned char)setting[length]) || setting[length] == '_')
        length++;
    if (!length || setting[length] != '=' || isdigit((unsigned char)*setting) ||
        strchr(setting, '\n')) {
        fputs("\n# cannot be written here: ", out);
        write_one_line(out, setting);
        fputc('.', out); /* a backslash at the end would join the next line to it */
    } else if (form == RECIPE_SYSTEMD) {
        fputs("\nEnvironment=", out);
        write_systemd_word(out, setting);
    } else {
        fprintf(out, "\nENV %.*s=", length, setting);
        write_dockerfile_word(out, setting + length + 1);
    }
}

char *recipe_for(enum recipe_form form, const struct allocator_result *allocator,
                 const char *own_malloc)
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
    else if (form == RECIPE_DOCKERFILE)
        fputs(*library == '/' ? "; the image needs this version of the library, at this path"
                              : "; the image must use glibc",
              out);
    else if (form == RECIPE_SYSTEMD)
        fputs("; add it with systemctl edit", out);
    fputs(form == RECIPE_SYSTEMD ? "\n[Service]" : "", out);

    struct string_list settings = list_settings(allocator, library);
    if (form == RECIPE_SHELL)
        write_command(out, &settings);
    for (size_t i = 0; form != RECIPE_SHELL && i < settings.count; i++)
        write_file_line(out, form, settings.items[i]);
    string_list_free(&settings);
    return text_buffer_close(&lines);
}
