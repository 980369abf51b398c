# To redraw, in this folder: gnuplot summary-time-memory.gp
# As PNG (or PDF): gnuplot -e "format='png'" summary-time-memory.gp
W = 900; H = 460
if (!exists('format')) { format = 'svg' }
set encoding utf8
if (format eq 'svg') {
    set terminal svg size W, H dynamic noenhanced font 'Arial,13' background '#ffffff'
    P = 1.0
}
if (format eq 'png') {
    set terminal pngcairo size 2*W, 2*H noenhanced font 'Arial,13' background '#ffffff' \
        fontscale 1.5 linewidth 2 dashlength 1.5
    P = 2.9
}
if (format eq 'pdf') {
    set terminal pdfcairo size W/144., H/144. noenhanced font 'Arial,13' \
        background '#ffffff' fontscale 0.375 linewidth 1 dashlength 1.5
    P = 0.72
}
set output 'summary-time-memory.' . format
data = 'summary-time-memory.dat'
X(pixels) = pixels / real(W)
Y(pixels) = 1 - pixels / real(H)
unset key
set style fill solid noborder
set errorbars 0.8
set xtics offset 0, 0.3
set border 1 back linecolor '#9aa3ad'
set grid back linetype 1 linecolor '#e6e9ed'
set tics nomirror scale 0 textcolor '#59636e'
set multiplot

set label "3 traces: time against memory" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Lower left is better. Geometric means, with 95% intervals of the time." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(80); set rmargin at screen X(868)
set tmargin at screen Y(66); set bmargin at screen Y(406)
set xrange [0.893573:2.52335]; set logscale x
set xtics ("1×" 1, "1.2×" 1.2, "1.4×" 1.4, "1.6×" 1.6, "1.8×" 1.8, "2×" 2, "2.2×" 2.2, "2.4×" 2.4)
set yrange [0.386636:4.35884]; set logscale y
set ytics ("0.5×" 0.5, "0.7×" 0.7, "1×" 1, "1.5×" 1.5, "2×" 2, "3×" 3)
set label "peak RSS as a multiple of glibc's (log scale)" at screen X(474), Y(442) center front tc '#1f2328'
set label "time as a multiple of glibc's (log scale)" at screen X(22), Y(236) center front tc '#1f2328' rotate by 90
set arrow from screen X(80), Y(273) to screen X(868), Y(273) nohead lw 1 dt solid lc '#9aa3ad'
set arrow from screen X(165), Y(66) to screen X(165), Y(406) nohead lw 1 dt solid lc '#9aa3ad'
set label "glibc" at screen X(175), Y(281) left front tc '#1f2328'
set label "liballoc" at screen X(772), Y(362) right front tc '#1f2328'
set label "0.50× time, 2.25× RSS" at screen X(772), Y(378) right front tc '#59636e' font 'Arial,12'
set label "classic:first-fit" at screen X(234), Y(186) left front tc '#1f2328'
set label "1.75× time, 1.08× RSS" at screen X(234), Y(202) left front tc '#59636e' font 'Arial,12'
set label "classic:arenas" at screen X(349), Y(222) left front tc '#1f2328'
set label "1.36× time, 1.25× RSS" at screen X(349), Y(238) left front tc '#59636e' font 'Arial,12'
set label "classic:size-classes" at screen X(226), Y(83) left front tc '#1f2328'
set label "3.65× time, 1.07× RSS" at screen X(226), Y(99) left front tc '#59636e' font 'Arial,12'
plot data index 0 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99404040', \
     data index 0 using 1:2 with points pt 5 ps 1.1*P lc '#404040', \
     data index 1 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#990072b2', \
     data index 1 using 1:2 with points pt 7 ps 1.1*P lc '#0072b2', \
     data index 2 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99d55e00', \
     data index 2 using 1:2 with points pt 6 ps 1.1*P lc '#d55e00', \
     data index 3 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#9956b4e9', \
     data index 3 using 1:2 with points pt 4 ps 1.1*P lc '#56b4e9', \
     data index 4 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99332288', \
     data index 4 using 1:2 with points pt 8 ps 1.1*P lc '#332288'
unset label; unset arrow

unset multiplot
unset output
