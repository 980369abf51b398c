# To redraw, in this folder: gnuplot summary-time.gp
# As PNG (or PDF): gnuplot -e "format='png'" summary-time.gp
W = 900; H = 260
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
set output 'summary-time.' . format
data = 'summary-time.dat'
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

set label "3 traces: replay time" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Further left is better. Bars are geometric means; each circle is one trace." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(183); set rmargin at screen X(745)
set tmargin at screen Y(66); set bmargin at screen Y(206)
set xrange [0.188976:109.377]; set logscale x
set xtics ("0.3×" 0.3, "1×" 1, "3×" 3, "10×" 10, "30×" 30, "100×" 100)
set yrange [5.5:0.5]; unset logscale y
unset ytics
set label "time as a multiple of glibc's (log scale)" at screen X(464), Y(242) center front tc '#1f2328'
set label "liballoc" at screen X(157), Y(80) right front tc '#1f2328'
set label at screen X(170), Y(80) front point pt 7 ps 0.8*P lc '#0072b2'
set label "0.50× (0.45–0.52)" at screen X(761), Y(80) left front tc '#1f2328'
set label "glibc" at screen X(157), Y(108) right front tc '#1f2328'
set label at screen X(170), Y(108) front point pt 5 ps 0.8*P lc '#404040'
set label "baseline" at screen X(761), Y(108) left front tc '#1f2328'
set label "classic:arenas" at screen X(157), Y(136) right front tc '#1f2328'
set label at screen X(170), Y(136) front point pt 4 ps 0.8*P lc '#56b4e9'
set label "1.36× (1.24–1.44)" at screen X(761), Y(136) left front tc '#1f2328'
set label "classic:first-fit" at screen X(157), Y(164) right front tc '#1f2328'
set label at screen X(170), Y(164) front point pt 6 ps 0.8*P lc '#d55e00'
set label "1.75× (1.64–1.85)" at screen X(761), Y(164) left front tc '#1f2328'
set label "classic:size-classes" at screen X(157), Y(192) right front tc '#1f2328'
set label at screen X(170), Y(192) front point pt 8 ps 0.8*P lc '#332288'
set label "3.65× (3.37–3.76)" at screen X(761), Y(192) left front tc '#1f2328'
set arrow from screen X(330), Y(66) to screen X(330), Y(206) nohead lw 1 dt solid lc '#59636e'
plot data index 0 using 2:1:2:3:($1-0.33):($1+0.33):4 with boxxyerror fs solid 0.8 noborder lc rgb variable, \
     data index 1 using 2:1 with points pt 6 ps 0.6*P lc '#000000'
unset label; unset arrow

unset multiplot
unset output
