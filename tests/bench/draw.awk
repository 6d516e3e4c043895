# Draws an SVG with a panel of bars for each step. A line has, between tabs: the step, its title, a
# system, its median seconds, and their range as "LEAST to MOST".
BEGIN { FS = "\t" }
{
  if (!($1 in panel_of)) { panel_of[$1] = panels++; title[panel_of[$1]] = $2 }
  panel = panel_of[$1]
  bar = bars[panel]++
  split($5, range, " to ")
  name[panel, bar] = $3; median[panel, bar] = $4; least[panel, bar] = range[1]; most[panel, bar] = range[2]
  if (range[2] + 0 > longest[panel]) longest[panel] = range[2] + 0
}
END {
  height = 150 * int((panels + 2) / 3) + 10
  printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"900\" height=\"%d\"", height
  print " font-family=\"sans-serif\" font-size=\"12\"><title>Seconds: median and range</title>"
  print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
  for (panel = 0; panel < panels; ++panel) {
    printf "<g transform=\"translate(%d %d)\">\n", 70 + 300 * (panel % 3), 22 + 150 * int(panel / 3)
    printf "<text font-weight=\"bold\">%s</text>\n", title[panel]
    scale = 165 / longest[panel]
    for (bar = 0; bar < bars[panel]; ++bar) {
      y = 10 + 19 * bar
      printf "<text x=\"-6\" y=\"%d\" text-anchor=\"end\">%s</text>", y + 11, name[panel, bar]
      printf "<rect y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"%s\"/>", y, scale * median[panel, bar],
        name[panel, bar] == "evenfs" ? "#009e73" : "#bbbbbb"
      printf "<path d=\"M%.1f %dH%.1f\" stroke=\"black\"/>", scale * least[panel, bar], y + 7, scale * most[panel, bar]
      printf "<text x=\"%.1f\" y=\"%d\">%.1f s</text>\n", scale * most[panel, bar] + 5, y + 11, median[panel, bar]
    }
    print "</g>"
  }
  print "</svg>"
}
