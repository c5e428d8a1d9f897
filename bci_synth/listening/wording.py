"""What a listener reads, in each language that a voice can have."""

WORDING = {
    "en": {
        "title": "Listening test",
        "intro": (
            "You will hear {count} short clips of a synthetic voice, after one for practice. "
            "Use headphones in a quiet room, and begin with the volume low."
        ),
        "transcribe": (
            "Type the words that you hear, and guess where you are unsure. Capitals and "
            "punctuation do not matter."
        ),
        "choose": "Choose the text that you hear, and guess if you are unsure.",
        "unclear": (
            "Some clips may be unclear or silent. You can play a clip again, but you cannot go "
            "back to an earlier one."
        ),
        "private": (
            "This page sends nothing. It remembers your place in this browser, and at the end it "
            "saves a file for you to send back."
        ),
        "start": "Start",
        "practice": "Practice",
        "practice_hint": "This clip does not count. Use it to set a comfortable volume.",
        "progress": "Clip {number} of {count}",
        "play": "Play",
        "playing": "Playing…",
        "escape": "Esc",
        "enter": "Enter",
        "typed": "What did you hear?",
        "chosen": "Which did you hear? Press its number.",
        "next": "Next",
        "play_first": "Play the clip to its end first.",
        "choose_one": "Choose one, even if it is a guess.",
        "confirm_empty": "Did you understand nothing? Then press Enter again.",
        "cannot_play": "This browser cannot play the clip. Please open the page in another one.",
        "cannot_remember": "This browser cannot remember your place. Do not close the page.",
        "save_so_far": "Save my answers so far",
        "thanks": "Thank you",
        "finished": "That was the last clip. Save your answers, and send back the file {file}.",
        "save": "Save my answers",
        "saved": "Look for {file} among your downloads.",
        "needs_script": "This page needs JavaScript. Please open it in a web browser.",
    },
    "fr": {
        "title": "Test d’écoute",
        "intro": (
            "Vous allez entendre {count} courts extraits d’une voix de synthèse, après un essai. "
            "Utilisez un casque dans une pièce calme, et commencez à faible volume."
        ),
        "transcribe": (
            "Écrivez les mots que vous entendez, et devinez en cas de doute. Les majuscules, la "
            "ponctuation et les accents ne comptent pas."
        ),
        "choose": "Choisissez le texte que vous entendez, et devinez en cas de doute.",
        "unclear": (
            "Certains extraits peuvent être confus ou silencieux. Vous pouvez réécouter un "
            "extrait, mais pas revenir au précédent."
        ),
        "private": (
            "Cette page n’envoie rien. Elle garde votre progression dans ce navigateur et, à la "
            "fin, enregistre un fichier que vous nous renverrez."
        ),
        "start": "Commencer",
        "practice": "Essai",
        "practice_hint": "Cet extrait ne compte pas. Profitez-en pour régler le volume.",
        "progress": "Extrait {number} sur {count}",
        "play": "Écouter",
        "playing": "Lecture…",
        "escape": "Échap",
        "enter": "Entrée",
        "typed": "Qu’avez-vous entendu\u00a0?",
        "chosen": "Lequel avez-vous entendu\u00a0? Tapez son numéro.",
        "next": "Suivant",
        "play_first": "Écoutez d’abord l’extrait jusqu’au bout.",
        "choose_one": "Choisissez une réponse, même au hasard.",
        "confirm_empty": "Vous n’avez rien compris\u00a0? Appuyez de nouveau sur Entrée.",
        "cannot_play": "Ce navigateur ne peut pas lire l’extrait. Ouvrez la page dans un autre.",
        "cannot_remember": "Ce navigateur ne garde pas votre progression. Ne fermez pas la page.",
        "save_so_far": "Enregistrer mes réponses jusqu’ici",
        "thanks": "Merci",
        "finished": (
            "C’était le dernier extrait. Enregistrez vos réponses, puis renvoyez-nous le fichier "
            "{file}."
        ),
        "save": "Enregistrer mes réponses",
        "saved": "Le fichier {file} se trouve dans vos téléchargements.",
        "needs_script": "Cette page a besoin de JavaScript. Ouvrez-la dans un navigateur.",
    },
}
